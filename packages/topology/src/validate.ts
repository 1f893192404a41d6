// Turns zod's issues into sentences for the person who wrote the file or the request.

import type { z } from 'zod';
import { type FieldPath, MOST_PROBLEMS, TopologyError, type TopologyProblem } from './error.ts';
import { nearest, quote, synonymOf } from './nearest.ts';
import { quantityForm, type Unit, withUnit } from './quantity.ts';
import { keysOf, placesOf, schemaAt, unitOf } from './schema-walk.ts';

/** A file may give a number as text with its unit. A request is JSON, whose types are taken at their word. */
export type Source = 'file' | 'request';

interface Subject {
  readonly root: z.ZodType;
  readonly source: Source;
}

const TYPE_NAMES: Readonly<Record<string, string>> = {
  array: 'a list, such as [a, b]',
  boolean: 'true or false',
  int: 'a whole number',
  number: 'a number',
  object: 'a mapping of keys to values',
  record: 'a mapping of names to values',
  string: 'text (put it in quotes)',
  tuple: 'a list of two, such as [a, b]',
};

const entries = (count: number | bigint): string => (count === 1 ? '1 entry' : `${count} entries`);

function expectedType(expected: string, unit: Unit, source: Source): string {
  return expected === 'number' && source === 'file' ? quantityForm(unit) : (TYPE_NAMES[expected] ?? expected);
}

/** No message made here repeats a value, which might be a key. */
function wordIssue(issue: z.core.$ZodIssue, unit: Unit, source: Source): string {
  if (issue.message !== '') return issue.message;
  switch (issue.code) {
    case 'invalid_type':
      return issue.input === undefined
        ? 'is required'
        : `must be ${expectedType(issue.expected, unit, source)}`;
    case 'invalid_value':
      return `must be ${issue.values.length > 1 ? 'one of ' : ''}${issue.values.join(', ')}`;
    case 'too_small':
      if (issue.origin === 'array') return `needs at least ${entries(issue.minimum)}`;
      if (issue.origin === 'string') return 'must not be empty';
      return `must be ${issue.inclusive ? 'at least' : 'more than'} ${withUnit(issue.minimum, unit)}`;
    case 'too_big':
      if (issue.origin === 'array') return `takes at most ${entries(issue.maximum)}`;
      if (issue.origin === 'string') return `takes at most ${issue.maximum} characters`;
      return `must be ${issue.inclusive ? 'at most' : 'less than'} ${withUnit(issue.maximum, unit)}`;
    default:
      return 'is not valid';
  }
}

function adviceOn(key: string, path: FieldPath, root: z.ZodType): string {
  const valid = keysOf(schemaAt(root, path));
  const places = placesOf(key, root).map((place) => (place ? `under ${place}` : 'at the top'));
  const meant = synonymOf(key, valid) ?? (places.length === 0 ? nearest(key, valid) : undefined);
  if (meant) return `did you mean "${meant}"?`;
  return places.length > 0 ? `it belongs ${places.join(' or ')}` : `the keys here are ${valid.join(', ')}`;
}

function isWrongKind(issue: z.core.$ZodIssue): boolean {
  return issue.path.length === 0 && (issue.code === 'invalid_type' || issue.code === 'invalid_value');
}

function problemsOf(issue: z.core.$ZodIssue, parent: FieldPath, subject: Subject): TopologyProblem[] {
  const { root, source } = subject;
  const path = [...parent, ...issue.path.map((step) => (typeof step === 'number' ? step : String(step)))];
  const within = (inner: z.core.$ZodIssue): TopologyProblem[] => problemsOf(inner, path, subject);
  if (issue.code === 'unrecognized_keys') {
    return issue.keys.slice(0, MOST_PROBLEMS).map((key) => ({
      path: [...path, key],
      message: issue.message || `unknown key ${quote(key)}; ${adviceOn(key, path, root)}`,
    }));
  }
  if (issue.code === 'invalid_key') return issue.issues.flatMap(within);
  if (issue.code !== 'invalid_union' || issue.errors.length === 0 || issue.message !== '') {
    return [{ path, message: wordIssue(issue, unitOf(schemaAt(root, path)), source) }];
  }

  const intended = issue.errors.find((branch) => !branch.some(isWrongKind));
  if (intended) return intended.flatMap(within);
  const forms = new Set(
    issue.errors
      .flat()
      .flatMap(within)
      .map(({ message }) => message),
  );
  return [{ path, message: [...forms].join(', or ').replaceAll(', or must be ', ', or ') }];
}

/** Throws a TopologyError that lists what is wrong. A message that the schema itself gives is kept. */
export function validate<Schema extends z.ZodType>(
  root: Schema,
  value: unknown,
  source: Source = 'file',
): z.output<Schema> {
  const result = root.safeParse(value, { error: () => ({ message: '' }), reportInput: true });
  if (result.success) return result.data;
  // A misspelt key is the cause of the "is required" beside it, so it goes first.
  const misspelt = (issue: z.core.$ZodIssue): number => Number(issue.code === 'unrecognized_keys');
  const issues = result.error.issues.toSorted((a, b) => misspelt(b) - misspelt(a)).slice(0, MOST_PROBLEMS);
  throw new TopologyError(issues.flatMap((issue) => problemsOf(issue, [], { root, source })));
}
