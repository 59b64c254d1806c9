// Reads the process's memory and file descriptors for a scrape. That matters most when no descriptor
// is left, so the files in Linux's /proc are opened once and kept open.

import { closeSync, openSync, readSync, statSync } from 'node:fs';
import { readdir } from 'node:fs/promises';

/** A figure is null if the system does not report it. */
export interface ProcessUsage {
  readonly residentBytes: number | null;
  readonly virtualBytes: number | null;
  readonly openDescriptors: number | null;
  readonly maxDescriptors: number | null;
}

const DESCRIPTORS = '/proc/self/fd';
const MAX_FILE_BYTES = 8192;

function orNull<T>(read: () => T): T | null {
  try {
    return read();
  } catch {
    return null;
  }
}

function textOf(descriptor: number | null): string {
  if (descriptor === null) return '';
  const buffer = Buffer.allocUnsafe(MAX_FILE_BYTES);
  return buffer.toString('latin1', 0, readSync(descriptor, buffer, 0, buffer.length, 0));
}

function numberAfter(label: string, text: string, unit = 1): number | null {
  const digits = new RegExp(`^${label}\\s+(\\d+)`, 'm').exec(text)?.[1];
  return digits === undefined ? null : Number(digits) * unit;
}

export class ProcessUsageReader {
  private status = orNull(() => openSync('/proc/self/status', 'r'));
  private limits = orNull(() => openSync('/proc/self/limits', 'r'));
  private listing: Promise<number | null> | null = null;

  async read(): Promise<ProcessUsage> {
    const status = textOf(this.status);
    const maxDescriptors = numberAfter('Max open files', textOf(this.limits));
    return {
      residentBytes: numberAfter('VmRSS:', status, 1024) ?? orNull(() => process.memoryUsage.rss()),
      virtualBytes: numberAfter('VmSize:', status, 1024),
      // Since Linux 6.2, the directory's size is the number of descriptors. Before, it is 0.
      openDescriptors:
        orNull(() => statSync(DESCRIPTORS).size) || (await this.countByListing(maxDescriptors)),
      maxDescriptors,
    };
  }

  close(): void {
    for (const descriptor of [this.status, this.limits])
      if (descriptor !== null) closeSync(descriptor);
    this.status = this.limits = null;
  }

  /** The listing runs off the main thread, and scrapes that overlap share it. */
  private countByListing(maxDescriptors: number | null): Promise<number | null> {
    return (this.listing ??= readdir(DESCRIPTORS)
      .then(
        // The listing includes the descriptor that it is read through.
        (names) => names.length - 1,
        ({ code }: NodeJS.ErrnoException) => (code === 'EMFILE' ? maxDescriptors : null),
      )
      .finally(() => (this.listing = null)));
  }
}
