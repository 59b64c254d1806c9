// Reads YAML with every scalar kept as its exact text, and remembers the line of each value.

import { isMap, isNode, isPair, isSeq, LineCounter, parseDocument, visit } from 'yaml';
import type { Document, ErrorCode, Node, Scalar, YAMLError } from 'yaml';
import { UNDECODABLE } from './text-encoding.js';
import { ConfigError, type Path } from './problem.js';
import { isSecret } from './schema.js';
import { normalize } from './spelling.js';

export interface YamlSource {
  readonly raw: unknown;
  /**
   * Returns the `name:line` of the value at `path`, or else of the nearest value that contains it.
   */
  readonly originOf: (path: Path) => string;
}

const QUOTE_IT = 'put the value in single quotes';

// These replace the yaml library's messages, which quote the source and so may show a password.
const SYNTAX_CAUSES: Partial<Record<ErrorCode, string>> = {
  TAB_AS_INDENT: 'a tab is used to indent; YAML needs spaces',
  DUPLICATE_KEY: 'this key is set twice',
  MULTIPLE_DOCS: 'a second YAML document starts here; remove the ---',
  BAD_INDENT: 'the indentation is wrong, or a [ or { before here is not closed',
  BAD_DQ_ESCAPE: `a backslash in double quotes starts an escape; ${QUOTE_IT}`,
  BAD_SCALAR_START: `YAML reserves this value's first character; ${QUOTE_IT}`,
  TAG_RESOLVE_FAILED: `YAML reads a leading ! as a tag; ${QUOTE_IT}`,
  MISSING_CHAR: 'a closing bracket, a comma, or a colon and its space is missing',
  MULTILINE_IMPLICIT_KEY: 'expected "key: value", with a space after the colon',
  BLOCK_AS_IMPLICIT_KEY: 'check the indentation here and on the next line; quote a value with ": "',
};

/** Parses the text, or throws a `ConfigError`. `name` is the file or variable that errors name. */
export function readYaml(text: string, name: string): YamlSource {
  const lineCounter = new LineCounter();
  // The failsafe schema has only strings, so `007123` and `no` stay as they were typed.
  const document = parseDocument(text, { schema: 'failsafe', stringKeys: true, lineCounter });
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;

  function refuse(offset: number, cause: string): never {
    throw new ConfigError([{ origin: `${name}:${lineAt(offset)}`, path: [], cause }]);
  }

  const pasted = text.search(/^ *\u00a0[^\S\n]*[^\s#]|^[ \w.-]+[:-]\u00a0/m);
  if (pasted >= 0) refuse(pasted, 'a no-break space stands where YAML needs a plain one');
  // Only the first error is reported, because later ones tend to follow from it.
  const error = document.errors[0] ?? document.warnings[0];
  if (error) {
    const quote = findOpenQuote(document, text);
    if (quote !== undefined && quote <= error.pos[0]) refuse(quote, 'a quote is not closed');
    refuse(error.pos[0], describeSyntax(error, text.split('\n')[lineAt(error.pos[0]) - 1] ?? ''));
  }
  visit(document, {
    Alias(_, alias, ancestors) {
      const target = alias.resolve(document);
      if (target && !ancestors.includes(target)) return;
      refuse(startOf(alias), `YAML reads a leading * as an alias, and has none such; ${QUOTE_IT}`);
    },
    Scalar(role, scalar, ancestors) {
      const parent = ancestors.at(-1);
      const key = role === 'value' && isPair(parent) ? String(parent.key) : '';
      const cause = findMisreading(scalar, key);
      if (cause) refuse(startOf(scalar), cause);
      if (role !== 'key' && isNull(scalar)) scalar.value = null;
    },
  });

  const offsets = indexOffsets(document);
  return {
    raw: toValue(document, name),
    originOf(path) {
      for (let length = path.length; length >= 0; length--) {
        const offset = offsets.get(pathKey(path.slice(0, length)));
        if (offset !== undefined) return `${name}:${lineAt(offset)}`;
      }
      return name;
    },
  };
}

/**
 * Finds the start of a quote that is never closed. The yaml library reports only where the text ran
 * out, which may be many lines later.
 */
function findOpenQuote(document: Document, text: string): number | undefined {
  let offset: number | undefined;
  visit(document, {
    Scalar(_, { type, range }) {
      if (!range || !type?.startsWith('QUOTE')) return;
      if (text[range[1] - 1] !== text[range[0]]) offset ??= range[0];
    },
  });
  return offset;
}

function describeSyntax({ code }: YAMLError, line: string): string {
  if (line.startsWith('```')) return 'this is a Markdown fence; remove the lines of ```';
  if (/^ *\t/.test(line)) return SYNTAX_CAUSES.TAB_AS_INDENT!;
  if (/(^|[\s[,])\[[\da-f:]+\]:\d/i.test(line)) return 'an IPv6 address needs quotes: "[::1]:6379"';
  if (/[[{].*\s\$\{|\[\$\{/.test(line))
    return 'inside [ ] or { }, a variable needs quotes: "${NAME}"';
  return SYNTAX_CAUSES[code] ?? 'not valid YAML; check the indentation, and quote any punctuation';
}

/** Returns the cause if a scalar is valid YAML but does not mean what its author intended. */
function findMisreading(scalar: Scalar, key: string): string | undefined {
  const text = String(scalar.value);
  if (text.includes(UNDECODABLE)) return 'this line is not valid UTF-8; save the file as UTF-8';
  if (scalar.type !== 'PLAIN') return undefined;
  if (/^[“‘].*[”’]$/.test(text)) return 'the value is in curly quotes; use straight ones';
  if (!isSecret(key)) return undefined;
  if (scalar.tag || (text === '' && (scalar.anchor || /^\S/.test(scalar.comment ?? '')))) {
    return `YAML drops a password that starts with #, & or !; ${QUOTE_IT}`;
  }
  return undefined;
}

function isNull({ type, value }: Scalar): boolean {
  return type === 'PLAIN' && /^(|~|null|Null|NULL)$/.test(String(value));
}

function toValue(document: Document, name: string): unknown {
  try {
    return document.toJS();
  } catch {
    throw new ConfigError([{ origin: name, path: [], cause: 'has too many aliases' }]);
  }
}

function indexOffsets(document: Document): Map<string, number> {
  const offsets = new Map<string, number>();
  function index(start: unknown, value: unknown, path: Path): void {
    if (isNode(start)) offsets.set(pathKey(path), startOf(start));
    if (isSeq(value)) value.items.forEach((item, i) => index(item, item, [...path, i]));
    if (isMap(value)) {
      for (const pair of value.items) index(pair.key, pair.value, [...path, String(pair.key)]);
    }
  }
  index(document.contents, document.contents, []);
  return offsets;
}

function pathKey(path: Path): string {
  return normalize(path.join('.'));
}

function startOf(node: Node): number {
  return node.range?.[0] ?? 0;
}
