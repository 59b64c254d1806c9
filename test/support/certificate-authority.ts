// Makes a private certificate authority with openssl, in a temporary directory.

import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const NEW_KEY = '-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes';

export interface Identity {
  readonly certFile: string;
  readonly keyFile: string;
}

export class Authority {
  private readonly directory = mkdtempSync(join(tmpdir(), 'keelway-ca-'));
  readonly caFile = join(this.directory, 'ca.crt');
  private serial = 0;

  constructor(name = 'trusted') {
    this.openssl(`req -x509 ${NEW_KEY} -days 2 -subj /CN=${name} -keyout ca.key -out ca.crt`);
  }

  /**
   * Issues a certificate. `altName` is in openssl's form, such as `IP:127.0.0.1` or
   * `DNS:redis.test`.
   */
  issue(altName = 'IP:127.0.0.1'): Identity {
    const n = ++this.serial;
    writeFileSync(join(this.directory, `${n}.ext`), `subjectAltName=${altName}\n`);
    this.openssl(`req ${NEW_KEY} -subj /CN=holder-${n} -keyout ${n}.key -out ${n}.csr`);
    this.openssl(
      `x509 -req -in ${n}.csr -CA ca.crt -CAkey ca.key -set_serial ${n} -days 2 ` +
        `-extfile ${n}.ext -out ${n}.crt`,
    );
    return {
      certFile: join(this.directory, `${n}.crt`),
      keyFile: join(this.directory, `${n}.key`),
    };
  }

  /**
   * Returns the TLS options of a client that trusts this authority, and perhaps shows a
   * certificate.
   */
  clientOptions(identity?: Identity) {
    return {
      ca: readFileSync(this.caFile),
      ...(identity && {
        cert: readFileSync(identity.certFile),
        key: readFileSync(identity.keyFile),
      }),
    };
  }

  remove(): void {
    rmSync(this.directory, { recursive: true, force: true });
  }

  private openssl(line: string): void {
    execFileSync('openssl', line.split(' '), { cwd: this.directory, stdio: 'pipe' });
  }
}
