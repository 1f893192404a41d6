// The layer or field that the reader has chosen in a hop.

import { type Anatomy, type ByteRange, contains, formerField, isBad, type Role } from './anatomy.ts';

export interface Choice {
  readonly part: number;
  /** Absent when the whole layer is chosen. */
  readonly field?: number | undefined;
}

/** Finds a layer or field in a hop, if the hop has it. */
export type Pointer = (anatomy: Anatomy) => Choice | undefined;

/** Points at the outermost layer of that name and role, and at one of its fields if that is named. */
export function pointAt(layerName: string, fieldName?: string, layerRole?: Role): Pointer {
  return ({ parts }) => {
    const part = parts.findIndex(
      ({ layer, role }) => layer.name === layerName && role === (layerRole ?? role),
    );
    const field = parts[part]?.layer.fields.findIndex(({ name }) => name === fieldName);
    if (field === undefined) return undefined;
    return field < 0 ? { part } : { part, field };
  };
}

/** Finds in other hops what was chosen in this one. */
export function pointerTo({ parts }: Anatomy, choice: Choice | undefined): Pointer | undefined {
  const part = choice && parts[choice.part];
  return part && pointAt(part.layer.name, part.layer.fields[choice.field ?? -1]?.name, part.role);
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

/** A wrong checksum; or else what the hop did: the innermost field that it changed, or the tunnel header that it added. */
export function mostTellingChoice(anatomy: Anatomy): Choice | undefined {
  const { parts, unsound } = anatomy;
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
