// The layer or field that the reader has chosen in a hop.

import { type Anatomy, type ByteRange, contains, formerValue } from './anatomy.ts';

export interface Choice {
  readonly part: number;
  /** Absent when the whole layer is chosen. */
  readonly field?: number | undefined;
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

/** What the hop did: the innermost field that it changed, or else the tunnel header that it added. */
export function mostTellingChoice({ parts }: Anatomy): Choice | undefined {
  const changed = parts.findLastIndex(({ change, role }) => change === 'changed' && role !== 'payload');
  const part = parts[changed];
  if (part) {
    const field = part.layer.fields.findLastIndex((_, index) => formerValue(part, index) !== undefined);
    return field < 0 ? { part: changed } : { part: changed, field };
  }
  const tunnel = parts.findIndex(({ change, role }) => change === 'added' && role === 'tunnel');
  return tunnel < 0 ? undefined : { part: tunnel };
}
