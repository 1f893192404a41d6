// Finding one's way in a zod schema.

import { z } from 'zod';
import type { FieldPath } from './error.ts';
import type { Unit } from './quantity.ts';

declare module 'zod' {
  interface GlobalMeta {
    /** What a bare number means, and so which endings it may be typed with. */
    unit?: Unit;
  }
}

type Schema = z.core.$ZodType;

function wrapped(schema: Schema): Schema | undefined {
  if (schema instanceof z.ZodPipe) return schema.in;
  const isWrapper =
    schema instanceof z.ZodOptional || schema instanceof z.ZodDefault || schema instanceof z.ZodPrefault;
  return isWrapper ? schema.unwrap() : undefined;
}

/** What the input must be, beneath any defaults and transforms. A union has several forms. */
export function formsOf(schema: Schema): Schema[] {
  const inner = wrapped(schema);
  if (inner) return formsOf(inner);
  return schema instanceof z.ZodUnion ? schema.options.flatMap(formsOf) : [schema];
}

export function unitOf(schema: Schema | undefined): Unit {
  return (schema && (z.globalRegistry.get(schema)?.unit ?? unitOf(wrapped(schema)))) ?? 'count';
}

/** The schema of a mapping's or list's entry. */
export function entryOf(schema: Schema, step: string | number): Schema | undefined {
  for (const form of formsOf(schema)) {
    if (form instanceof z.ZodObject && Object.hasOwn(form.shape, step)) return form.shape[step];
    if (form instanceof z.ZodRecord) return form.valueType;
    if (form instanceof z.ZodArray) return form.element;
    if (form instanceof z.ZodTuple) return form.def.items[Number(step)];
  }
  return undefined;
}

export function schemaAt(root: Schema, path: FieldPath): Schema | undefined {
  return path.reduce<Schema | undefined>((schema, step) => schema && entryOf(schema, step), root);
}

export function keysOf(schema: Schema | undefined): string[] {
  return (schema ? formsOf(schema) : []).flatMap((form) =>
    form instanceof z.ZodObject ? Object.keys(form.shape) : [],
  );
}

/** Each outermost place that takes `key`, as in `links[]` or `sites.NAME.nic`. */
export function placesOf(key: string, schema: Schema, place = ''): string[] {
  return formsOf(schema).flatMap((form) => {
    if (form instanceof z.ZodArray) return placesOf(key, form.element, `${place}[]`);
    if (form instanceof z.ZodRecord) return placesOf(key, form.valueType, `${place}.NAME`);
    if (!(form instanceof z.ZodObject)) return [];
    if (Object.hasOwn(form.shape, key)) return [place];
    return Object.entries<Schema>(form.shape).flatMap(([name, inner]) =>
      placesOf(key, inner, place ? `${place}.${name}` : name),
    );
  });
}
