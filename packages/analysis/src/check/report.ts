import { CAUSES, type Finding, type PacketOptions, type PacketVerdict } from '@underpass/inspect';
import type { Waiter } from '../follow/backlog.ts';

/** A datagram or GTE message that a record completes. */
export interface Part {
  readonly bytes: Uint8Array;
  /** How to read it. */
  readonly options: PacketOptions;
  /** Those of the report that point into it. */
  readonly findings: readonly Finding[];
}

/** All that was found of one record. */
export interface Report {
  /** From 1. */
  readonly index: number;
  readonly verdict: PacketVerdict;
  /** The record's own, outside in, and then those of any datagram or GTE message that it completes. */
  readonly findings: readonly Finding[];
  /** With `labels`: its innermost flow, such as "tcp 10.1.0.1:40000 > 10.2.0.1:80". */
  readonly flow: string | undefined;
  /** With `labels`: its planes and wrappers, outside in. */
  readonly tunnels: readonly string[] | undefined;
  /** With `labels`, if it completes any. */
  readonly parts: readonly Part[] | undefined;
}

/** A report that later records may still change. */
export class Draft implements Report, Waiter {
  readonly index: number;
  verdict: PacketVerdict = 'good';
  findings: Finding[];
  flow: string | undefined;
  tunnels: string[] | undefined;
  parts: Part[] | undefined;
  waitsFor = 0;
  /** Whether the summary has it. */
  isCounted = false;

  constructor(index: number, findings: Finding[]) {
    this.index = index;
    this.findings = findings;
  }
}

export function isFault(verdict: string): boolean {
  return verdict === 'bad' || verdict === 'malformed';
}

/** Whether it makes a difference to the user which flow has this. */
export function isOfFlow({ cause }: Finding): boolean {
  if (cause === 'matches') return false;
  const { verdict } = CAUSES[cause];
  return isFault(verdict) || verdict === 'partial';
}
