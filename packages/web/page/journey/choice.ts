// The layer or field that the reader has chosen in a hop.

import {
  type Anatomy,
  type ByteRange,
  contains,
  formerField,
  isBad,
  type Part,
  type Role,
} from './anatomy.ts';

export interface Choice {
  readonly part: number;
  /** Absent when the whole layer is chosen. */
  readonly field?: number | undefined;
}

/** Finds a layer or field in a hop, if the hop has it. */
export type Pointer = (anatomy: Anatomy) => Choice | undefined;

/** The words of a reason, and the names of the fields that they are about. The first that matches counts. */
const FIELDS_BY_PROBLEM = [
  [/version/, /version/],
  [/variant/, /variant/],
  [/header's length|header needs/, /header length|data offset|options? length/],
  [/length/, /^(total |payload )?length$/],
] as const;

/** Points at the outermost layer of that name and role, and at one of its fields if that is named. */
export function pointAt(layerName: string, fieldName?: string, layerRole?: Role): Pointer {
  return ({ parts }) => {
    const part = parts.findIndex(
      ({ layer, role }) => layer.name === layerName && role === (layerRole ?? role),
    );
    return fieldIn(parts, part, (name) => name === fieldName);
  };
}

/**
 * Tells a layer from others of its name in a way that holds at every hop. Headers come and go at the front, so
 * it goes by what lies inside the layer: how many tunnel headers, and how many namesakes.
 */
function identityOf(parts: readonly Part[], index: number): string {
  const name = parts[index]?.layer.name;
  const inside = parts.slice(index + 1);
  const tunnels = inside.filter(({ role }) => role === 'tunnel').length;
  return `${name} ${tunnels} ${inside.filter(({ layer }) => layer.name === name).length}`;
}

function fieldIn(parts: readonly Part[], part: number, isIt: (name: string) => boolean): Choice | undefined {
  const field = parts[part]?.layer.fields.findIndex(({ name }) => isIt(name));
  if (field === undefined) return undefined;
  return field < 0 ? { part } : { part, field };
}

/** Finds in other hops what was chosen in this one. */
export function pointerTo(here: Anatomy, choice: Choice | undefined): Pointer | undefined {
  const layer = choice && here.parts[choice.part]?.layer;
  if (layer === undefined || choice === undefined) return undefined;
  const identity = identityOf(here.parts, choice.part);
  const fieldName = layer.fields[choice.field ?? -1]?.name;
  return ({ parts }) => {
    const part = parts.findIndex((_, index) => identityOf(parts, index) === identity);
    return fieldIn(parts, part, (name) => name === fieldName);
  };
}

/** The field that makes a layer malformed, as far as the reason names one. */
function malformedChoice({ parts }: Anatomy): Choice | undefined {
  const part = parts.findIndex(({ layer }) => layer.problem?.startsWith('malformed'));
  const problem = parts[part]?.layer.problem ?? '';
  const wanted = FIELDS_BY_PROBLEM.find(([words]) => words.test(problem))?.[1];
  return fieldIn(parts, part, (name) => wanted?.test(name) ?? false);
}

export function chosenRange({ parts }: Anatomy, choice: Choice | undefined): ByteRange | undefined {
  if (choice === undefined) return undefined;
  const layer = parts[choice.part]?.layer;
  return choice.field === undefined ? layer : layer?.fields[choice.field];
}

export function choiceAtByte({ parts }: Anatomy, offset: number): Choice {
  const part = parts.findIndex(({ layer }) => contains(layer, offset));
  const field = parts[part]?.layer.fields.findIndex((each) => contains(each, offset)) ?? -1;
  return field < 0 ? { part } : { part, field };
}

/** What is wrong with the packet, or else what the hop did: the innermost field that it changed, or the tunnel that it added. */
export function mostTellingChoice(anatomy: Anatomy): Choice | undefined {
  const { parts, unsound } = anatomy;
  const malformed = malformedChoice(anatomy);
  if (malformed) return malformed;
  const wrong = unsound.findLast(isBad) ?? unsound.at(-1);
  if (wrong) return choiceAtByte(anatomy, wrong.offset);
  const changed = parts.findLastIndex(({ change, role }) => change === 'changed' && role !== 'payload');
  const part = parts[changed];
  if (part) {
    const field = part.layer.fields.findLastIndex((_, index) => formerField(part, index) !== undefined);
    return field < 0 ? { part: changed } : { part: changed, field };
  }
  const tunnel = parts.findIndex(({ change, role }) => change === 'added' && role === 'tunnel');
  return tunnel < 0 ? undefined : { part: tunnel };
}
