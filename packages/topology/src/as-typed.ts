// Brings values as people type them into the one form that the schema and the stored topology have.

import { z } from 'zod';
import { isJsonObject } from './json.ts';
import { parseQuantity } from './quantity.ts';
import { entryOf, formsOf, unitOf } from './schema-walk.ts';

function truthOf(text: string): boolean | undefined {
  if (/^(true|yes|on)$/i.test(text)) return true;
  return /^(false|no|off)$/i.test(text) ? false : undefined;
}

/** Reads `5%`, `20ms`, `yes`, and a list without its brackets. What it cannot read is left for the schema to refuse. */
export function asTyped(schema: z.core.$ZodType | undefined, value: unknown): unknown {
  if (schema === undefined || value === null || value === undefined) return value;
  const forms = formsOf(schema);
  const takes = (kind: abstract new (...parts: never[]) => unknown): boolean =>
    forms.some((form) => form instanceof kind);

  if (Array.isArray(value)) return value.map((item, index) => asTyped(entryOf(schema, index), item));
  if (forms.every((form) => form instanceof z.ZodArray || form instanceof z.ZodTuple)) {
    return asTyped(schema, typeof value === 'string' ? value.split(',').map((item) => item.trim()) : [value]);
  }
  if (isJsonObject(value)) {
    return Object.fromEntries(
      Object.entries(value).map(([key, inner]) => [key, asTyped(entryOf(schema, key), inner)]),
    );
  }
  if (typeof value !== 'string' || takes(z.ZodString)) return value;
  const takesNumber = forms.some(
    (form) =>
      form instanceof z.ZodNumber || (form instanceof z.ZodLiteral && /^\d/.test([...form.values].join())),
  );
  const number = takesNumber ? parseQuantity(value, unitOf(schema)) : undefined;
  return number ?? (takes(z.ZodBoolean) ? truthOf(value) : undefined) ?? value;
}
