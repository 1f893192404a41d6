// What the services say to each other about themselves. Packets never travel this way.

import { gunzipSync, gzipSync } from 'node:zlib';
import { subjectOf } from '@underpass/fabric';
import { z } from 'zod';
import { ROLES } from './roles.ts';

const FORMAT = 1;
const LARGEST_MESSAGE = 64 * 1024 * 1024;

export const ANNOUNCE_SUBJECT = subjectOf('fleet', 'announce');
export const ROLL_CALL_SUBJECT = subjectOf('fleet', 'roll-call');

export type Question = 'status' | 'metrics' | 'apply';

export function questionSubject(memberId: string, question: Question): string {
  return subjectOf('fleet', 'member', memberId, question);
}

export const memberSchema = z.object({
  /** New for each process. */
  id: z.string(),
  /** The same after a restart, such as `encapsulator` or `nic 2/3`. */
  name: z.string(),
  role: z.enum(ROLES),
  replica: z.object({ index: z.int(), count: z.int() }),
  /** Absent when it serves every site. */
  sites: z.array(z.string()).optional(),
  pid: z.int(),
  /** Identifies the topology that it was started with. */
  origin: z.string(),
});
export type Member = z.output<typeof memberSchema>;

/** The `replica` label of its metrics. */
export function replicaLabel({ replica, sites = [] }: Member): string {
  return [replica.index + 1, ...sites].join(',');
}

/** The topology after `sequence` changes to the one that `origin` identifies. */
export const revisionSchema = z.object({ origin: z.string(), sequence: z.int(), document: z.unknown() });
export type Revision = z.output<typeof revisionSchema>;

export const answerSchema = z.object({ value: z.unknown().optional(), failure: z.string().optional() });

/** Gzipped JSON, so that the topology or the metrics of many sites fit the broker's largest message. */
export function encode(body: unknown): Uint8Array {
  return gzipSync(JSON.stringify({ format: FORMAT, body }), { level: 1 });
}

export function decode<Body>(schema: z.ZodType<Body>, bytes: Uint8Array): Body {
  const { format, body } = JSON.parse(gunzipSync(bytes, { maxOutputLength: LARGEST_MESSAGE }).toString());
  if (format !== FORMAT) throw new Error(`another version of Underpass wrote this, in format ${format}`);
  return schema.parse(body);
}
