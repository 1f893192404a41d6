// Turns zod's issues into sentences for the person who wrote the file.

import { z } from 'zod';
import { type FieldPath, MOST_PROBLEMS, TopologyError, type TopologyProblem } from './error.ts';
import { nearest, quote } from './nearest.ts';

const KEY_SEPARATOR = ', ';

const TYPE_NAMES: Readonly<Record<string, string>> = {
  array: 'a list',
  boolean: 'true or false',
  int: 'a whole number',
  number: 'a number',
  object: 'a mapping of keys to values',
  record: 'a mapping of names to values',
  string: 'text (put it in quotes)',
};

const SCALARS = new Set(['boolean', 'int', 'number']);

const entries = (count: number | bigint): string => (count === 1 ? '1 entry' : `${count} entries`);

/** A number or a truth value that quotes have turned into text. */
function quotesHint({ input }: z.core.$ZodRawIssue): string {
  return typeof input === 'string' && /^(true|false|[\d.]+)$/.test(input) ? ', without quotes' : '';
}

/** No message made here repeats a value, which might be a key. */
function wordIssue(issue: z.core.$ZodRawIssue): string | undefined {
  switch (issue.code) {
    case 'invalid_type':
      return issue.input === undefined
        ? 'is required'
        : `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}${SCALARS.has(issue.expected) ? quotesHint(issue) : ''}`;
    case 'invalid_value':
      return `must be ${issue.values.length > 1 ? 'one of ' : ''}${issue.values.join(', ')}${quotesHint(issue)}`;
    case 'too_small':
      if (issue.origin === 'array') return `needs at least ${entries(issue.minimum)}`;
      if (issue.origin === 'string') return issue.minimum === 1 ? 'must not be empty' : undefined;
      return `must be ${issue.inclusive ? 'at least' : 'more than'} ${issue.minimum}`;
    case 'too_big':
      if (issue.origin === 'array') return `takes at most ${entries(issue.maximum)}`;
      if (issue.origin === 'string') return `takes at most ${issue.maximum} characters`;
      return `must be ${issue.inclusive ? 'at most' : 'less than'} ${issue.maximum}`;
    case 'unrecognized_keys':
      // Only a raw issue knows its schema, so the message carries the valid keys to `unknownKey`.
      return issue.inst instanceof z.ZodObject ? Object.keys(issue.inst.shape).join(KEY_SEPARATOR) : '';
    default:
      return undefined;
  }
}

function unknownKey(path: FieldPath, key: string, validKeys: string): TopologyProblem {
  const guess = nearest(key, validKeys.split(KEY_SEPARATOR));
  return { path: [...path, key], message: `unknown key ${quote(key)}; did you mean "${guess}"?` };
}

function isWrongKind(issue: z.core.$ZodIssue): boolean {
  return issue.path.length === 0 && (issue.code === 'invalid_type' || issue.code === 'invalid_value');
}

function problemsOf(issue: z.core.$ZodIssue, parent: FieldPath): TopologyProblem[] {
  const path = [...parent, ...issue.path.map((step) => (typeof step === 'number' ? step : String(step)))];
  if (issue.code === 'unrecognized_keys')
    return issue.keys.slice(0, MOST_PROBLEMS).map((key) => unknownKey(path, key, issue.message));
  if (issue.code === 'invalid_key') return issue.issues.flatMap((inner) => problemsOf(inner, path));
  if (issue.code !== 'invalid_union' || issue.errors.length === 0) return [{ path, message: issue.message }];

  const intended = issue.errors.find((branch) => !branch.some(isWrongKind));
  if (intended) return intended.flatMap((inner) => problemsOf(inner, path));
  const forms = new Set(issue.errors.flat().map(({ message }) => message));
  return [{ path, message: [...forms].join(', or ').replaceAll(', or must be ', ', or ') }];
}

export function validate<Schema extends z.ZodType>(schema: Schema, value: unknown): z.output<Schema> {
  const result = schema.safeParse(value, { error: wordIssue });
  if (result.success) return result.data;
  // A misspelt key is the cause of the "is required" beside it, so it goes first.
  const misspelt = (issue: z.core.$ZodIssue): number => Number(issue.code === 'unrecognized_keys');
  const issues = result.error.issues.toSorted((a, b) => misspelt(b) - misspelt(a)).slice(0, MOST_PROBLEMS);
  throw new TopologyError(issues.flatMap((issue) => problemsOf(issue, [])));
}
