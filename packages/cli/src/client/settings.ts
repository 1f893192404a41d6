// The `link` and `site` commands. They know no key by name: the console checks each one against the topology's
// schema, and reads units and lists as it does in a file.

import { LabClient, LabError } from '@underpass/lab';
import { parse, stringify } from 'yaml';
import type { ConsoleOptions } from './options.ts';
import { aligned, printAnswer } from './printing.ts';

interface Section {
  [key: string]: unknown;
}

/** The console names a field by its place in the whole topology, which the user has not typed. */
const PLACE_IN_TOPOLOGY = /(?<=^|; )links\[\d+\]\./g;

const isSection = (value: unknown): value is Section =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Scalars stay text, so that the schema decides whether `0010` is a number. Nothing restores the default. */
function parseValue(key: string, text: string): unknown {
  if (text === '' || text === 'null') return null;
  if (!/^[[{]/.test(text)) return text;
  try {
    return parse(text, { schema: 'failsafe', customTags: ['null'] });
  } catch (cause) {
    throw new Error(`${key}: the value is not a whole list or mapping, as in [a, b] or {key: value}`, {
      cause,
    });
  }
}

/** Turns `loss=5%` and `nic.tso=on` into a JSON Merge Patch. */
export function parseChanges(assignments: readonly string[]): Section {
  const changes: Section = Object.create(null);
  for (const [index, assignment] of assignments.entries()) {
    const [, key, text = ''] = /^([^=.]+(?:\.[^=.]+)*)=(.*)$/s.exec(assignment) ?? [];
    // The word is not quoted, as it might be a secret that has lost its key.
    if (key === undefined)
      throw new Error(`setting ${index + 1} must look like KEY=VALUE, with no spaces around the =`);
    const steps = key.split('.');
    const last = steps.pop() ?? '';
    let section = changes;
    for (const step of steps) {
      if (!Object.hasOwn(section, step)) section[step] = Object.create(null);
      const inner = section[step];
      if (!isSection(inner)) throw new Error(`${key} conflicts with an earlier setting`);
      section = inner;
    }
    if (Object.hasOwn(section, last)) throw new Error(`${key} conflicts with an earlier setting`);
    section[last] = parseValue(key, text);
  }
  return changes;
}

/** A row for each value, with its key and value spelt as `parseChanges` reads them. */
function rowsOf(section: Section, prefix = ''): string[][] {
  return Object.entries(section).flatMap(([key, value]) => {
    const opens =
      isSection(value) && Object.keys(value).length > 0 && !Object.keys(value).join().includes('.');
    if (opens) return rowsOf(value, `${prefix}${key}.`);
    const style = { collectionStyle: 'flow', flowCollectionPadding: false, lineWidth: 0 } as const;
    return [[prefix + key, typeof value === 'string' ? value : stringify(value, style).trimEnd()]];
  });
}

/** After a change, only the changed keys are shown, with the values that are now in force. */
function describe(settings: Section, changes: Section | undefined): string[] {
  const rows = rowsOf(settings);
  if (!changes) return aligned(rows);
  return aligned(
    rowsOf(changes).flatMap(([key = '']) => {
      const changed = rows.filter(([shown]) => `${shown}.`.startsWith(`${key}.`));
      return changed.length > 0 ? changed : [[key, '(not set, or secret)']];
    }),
  );
}

async function showOrChange(
  assignments: readonly string[],
  options: ConsoleOptions,
  call: (lab: LabClient, changes: Section | undefined) => Promise<Section>,
): Promise<void> {
  const changes = assignments.length > 0 ? parseChanges(assignments) : undefined;
  const settings = await call(new LabClient(options.url), changes).catch((error) => {
    throw error instanceof LabError ? new Error(error.message.replace(PLACE_IN_TOPOLOGY, '')) : error;
  });
  printAnswer(options, settings, () => describe(settings, changes));
}

export function link(
  a: string,
  b: string,
  assignments: readonly string[],
  options: ConsoleOptions,
): Promise<void> {
  if (a === b) throw new Error('a link needs two different sites');
  return showOrChange(assignments, options, (lab, changes) => lab.link(a, b, changes));
}

export function site(name: string, assignments: readonly string[], options: ConsoleOptions): Promise<void> {
  return showOrChange(assignments, options, (lab, changes) => lab.site(name, changes));
}
