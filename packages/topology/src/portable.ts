// A topology that can be handed on: each key gives way to the name of an environment variable.

import { randomBytes } from 'node:crypto';
import { Secret } from './secret.ts';
import type { Topology } from './topology.ts';

const STAND_IN = /^UNDERPASS_KEY(64|128|256)_\d+$/;
const USUAL_BITS = 128;

type Section = Record<string, unknown>;

const isSection = (value: unknown): value is Section =>
  typeof value === 'object' && value !== null && !(value instanceof Uint8Array);

/** Replaces each value of `written` that the schema made a Secret of in `parsed`. */
function replaceSecrets(written: unknown, parsed: unknown, replace: (source: unknown) => unknown): void {
  if (!isSection(written) || !isSection(parsed)) return;
  for (const [key, source] of Object.entries(written)) {
    if (parsed[key] instanceof Secret) written[key] = replace(source);
    else replaceSecrets(source, parsed[key], replace);
  }
}

function documentWith(topology: Topology, replace: (source: unknown) => unknown): Section {
  const document = topology.revealDocument();
  replaceSecrets(document, { ...topology, sites: Object.fromEntries(topology.sites) }, replace);
  return document;
}

/** The length of a cookie or a transform key shows on the wire, so a stand-in for one has to match it. */
function bitsOf(text: string): number {
  return /^([0-9a-f]{16}|[0-9a-f]{64})$/i.test(text) ? text.length * 4 : USUAL_BITS;
}

function variablesOf(topology: Topology): Set<string> {
  const names = new Set<string>();
  documentWith(topology, (source) => isSection(source) && names.add(String(source.env)));
  return names;
}

/** The document as its author would have written it with no key in the file. Equal keys share a variable. */
export function withoutKeys(topology: Topology): { document: Section; hasStandIns: boolean } {
  const taken = variablesOf(topology);
  const variables = new Map<string, string>();
  const variableFor = (text: string): string => {
    for (let number = variables.size + 1; !variables.has(text); number++) {
      const name = `UNDERPASS_KEY${bitsOf(text)}_${number}`;
      if (taken.has(name)) continue;
      variables.set(text, name);
      taken.add(name);
    }
    return variables.get(text) ?? '';
  };
  const document = documentWith(topology, (source) =>
    typeof source === 'string' ? { env: variableFor(source) } : source,
  );
  return { document, hasStandIns: [...taken].some((name) => STAND_IN.test(name)) };
}

/** Gives a random key to each variable of `withoutKeys` that is not set. Returns their names. */
export function makeUpKeys(topology: Topology, env: NodeJS.ProcessEnv): string[] {
  const unset = [...variablesOf(topology)].filter((name) => STAND_IN.test(name) && !env[name]);
  for (const name of unset) env[name] = randomBytes(Number(STAND_IN.exec(name)?.[1]) / 8).toString('hex');
  return unset;
}
