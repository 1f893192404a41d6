import type { Address, Prefix } from '@underpass/codecs';
import type { NicSettings } from '@underpass/dataplane';
import { sendingMs } from './transmit-queue.ts';

export const BOX_KINDS = ['router', 'bridge', 'nat', 'block-udp'] as const;
export type BoxKind = (typeof BOX_KINDS)[number];

export const DAMAGE_PLACES = ['wire', 'box', 'sender'] as const;
export type DamagePlace = (typeof DAMAGE_PLACES)[number];

export const ZERO_PASS_REFUSALS = ['complaint', 'silence'] as const;

export const IPV6_HEADERS = ['standard', 'router-update', 'hop-copy'] as const;
export type Ipv6Header = (typeof IPV6_HEADERS)[number];

/** Whether a box has zero-pass toward the link's first end, and toward its second. */
export type Sides = readonly [boolean, boolean];

export type BoxSettings = BoxKind | { readonly box: BoxKind; readonly zeroPass: boolean | Sides };

export interface LinkSettings {
  /** Of the outer IP packet. Link headers, zero-pass's among them, do not count. */
  readonly mtu: number;
  /** Each of these three is a share of the frames, from 0 to 1. */
  readonly loss: number;
  readonly corrupt: number;
  readonly reorder: number;
  readonly corruptAt: DamagePlace;
  readonly delayMs: number;
  /** In bits a second of outer IP packets, each way. There is no limit without it. */
  readonly rate?: number | undefined;
  /** With a rate, a frame that would wait longer than this for its turn is dropped. */
  readonly queueMs: number;
  /** Frames to or from these vanish. */
  readonly failedLocators: readonly Address[];
  readonly seed: number;
  readonly frameCheck: boolean;
  /** How an interface without zero-pass answers a zero-pass frame. */
  readonly zeroPassRefusal: (typeof ZERO_PASS_REFUSALS)[number];
  readonly ipv6Header: Ipv6Header;
  /** From the first end to the second. */
  readonly via: readonly BoxSettings[];
}

export const CLEAN_LINK: LinkSettings = {
  mtu: 9000,
  loss: 0,
  corrupt: 0,
  reorder: 0,
  corruptAt: 'wire',
  delayMs: 0,
  queueMs: 200,
  failedLocators: [],
  seed: 1,
  frameCheck: true,
  zeroPassRefusal: 'complaint',
  ipv6Header: 'standard',
  via: [],
};

/** What a link knows about a site at one of its ends. */
export interface LinkEnd {
  readonly name: string;
  readonly nic: NicSettings;
  readonly compactPrefix?: Prefix | undefined;
  readonly compact2Prefix?: Prefix | undefined;
}

export type LinkEnds = readonly [LinkEnd, LinkEnd];

/** The longest that the link holds a frame which meets no fault. */
export function longestDelayMs({ delayMs, rate, queueMs, mtu }: LinkSettings): number {
  return delayMs + (rate === undefined ? 0 : queueMs + sendingMs(mtu, rate));
}

export function kindOf(box: BoxSettings): BoxKind {
  return typeof box === 'string' ? box : box.box;
}

export function zeroPassSides(box: BoxSettings): Sides {
  const zeroPass = typeof box === 'string' ? false : box.zeroPass;
  return typeof zeroPass === 'boolean' ? [zeroPass, zeroPass] : zeroPass;
}

/** What traces and messages call the box at `index` of `via`. */
export function boxName(box: BoxSettings, index: number): string {
  return `box ${index + 1} (${kindOf(box)})`;
}
