// The kinds of value that more than one section of the file uses.

import { FormatError, parseAddress, parsePrefix } from '@underpass/codecs';
import { z } from 'zod';
import { nearest, quote } from './nearest.ts';
import { Secret, type SecretSource } from './secret.ts';

const LONGEST_VALUE = 256;
const LONGEST_KEY = 1024;
export const LONGEST_SITE_NAME = 64;
const MAC_BYTES = 6;

/** Text that `parse` turns into a value. Its FormatError becomes the problem's message. */
export function parsedText<Value>(parse: (text: string) => Value): z.ZodType<Value, string> {
  return z
    .string()
    .max(LONGEST_VALUE)
    .transform((text, context) => {
      try {
        return parse(text.trim());
      } catch (error) {
        if (!(error instanceof FormatError)) throw error;
        context.addIssue(error.message);
        return z.NEVER;
      }
    });
}

/** One of `names`, in any letter case. `noun` is what a message calls it. */
export function oneOf<const Name extends string>(
  noun: string,
  names: readonly Name[],
): z.ZodType<Name, string> {
  const inAnyCase = (name: string): string => name.replace(/[a-z]/g, (c) => `[${c}${c.toUpperCase()}]`);
  return parsedText((text) => {
    const name = names.find((candidate) => candidate.toLowerCase() === text.toLowerCase());
    if (name !== undefined) return name;
    const meant = nearest(text, names);
    const advice = `${meant ? `did you mean "${meant}"? It` : 'it'} must be one of ${names.join(', ')}`;
    throw new FormatError(`unknown ${noun} ${quote(text)}; ${advice}`);
  }).meta({ anyOf: [{ enum: names }, { pattern: `^(${names.map(inAnyCase).join('|')})$` }] });
}

export const prefixField = parsedText(parsePrefix);

export const ipAddressField = parsedText((text) => {
  const address = parseAddress(text);
  if (address.length === MAC_BYTES)
    throw new FormatError(`${quote(text)} is a MAC address, not an IP address`);
  return address;
});

const secretSource = z.union([
  z.string().min(1).max(LONGEST_KEY),
  z.strictObject({ env: z.string().min(1).max(LONGEST_VALUE) }),
]);

/** A key whose bytes are its text in UTF-8. */
export const secretField = secretSource.transform((source) => new Secret(source));

/** A key that is written in hex, and has one of these lengths in bytes. */
export function hexSecretField(lengths: readonly number[]): z.ZodType<Secret, SecretSource> {
  const rule = `must be ${lengths.map((length) => length * 2).join(' or ')} hex digits`;
  const fits = (text: string): boolean => /^[0-9a-f]*$/i.test(text) && lengths.includes(text.length / 2);
  const decode = (text: string): Uint8Array => {
    if (!fits(text)) throw new FormatError(rule);
    return Uint8Array.from(Buffer.from(text, 'hex'));
  };
  return secretSource
    .refine((source) => typeof source !== 'string' || fits(source), rule)
    .transform((source) => new Secret(source, decode));
}

/** YAML reads a name such as 7 as a number where it is a value, though as text where it is a key. */
export const siteReference = z.union([z.string(), z.number().transform(String)]);

export const unsignedField = (bits: number): z.ZodInt =>
  z
    .int()
    .min(0)
    .max(2 ** bits - 1);
