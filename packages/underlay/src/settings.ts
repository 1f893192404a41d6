import type { Address, Prefix } from '@underpass/codecs';
import { Protocol } from '@underpass/codecs/wire';
import type { NicSettings } from '@underpass/dataplane';
import { sendingMs } from './transmit-queue.ts';

export const BOX_KINDS = ['router', 'bridge', 'nat', 'block-udp', 'firewall'] as const;
export type BoxKind = (typeof BOX_KINDS)[number];

export const DAMAGE_PLACES = ['wire', 'box', 'sender'] as const;
export type DamagePlace = (typeof DAMAGE_PLACES)[number];

export const ZERO_PASS_REFUSALS = ['complaint', 'silence'] as const;

export const IPV6_HEADERS = ['standard', 'router-update', 'hop-copy'] as const;
export type Ipv6Header = (typeof IPV6_HEADERS)[number];

/** Whether a box has zero-pass toward the link's first end, and toward its second. */
export type Sides = readonly [boolean, boolean];

export const FIREWALL_ACTIONS = ['drop', 'reject', 'accept'] as const;
export const IDLE_ACTIONS = ['drop', 'reject'] as const;
export const PROTOCOL_NAMES = ['udp', 'tcp', 'gre', 'icmp'] as const;
type ProtocolName = (typeof PROTOCOL_NAMES)[number];

export const PROTOCOL_NUMBERS: Readonly<Record<ProtocolName, readonly number[]>> = {
  udp: [Protocol.udp],
  tcp: [Protocol.tcp],
  gre: [Protocol.gre],
  icmp: [Protocol.icmp, Protocol.icmpv6],
};

/** A packet matches a rule if it meets every condition that the rule has. */
export interface FirewallRule {
  readonly action: (typeof FIREWALL_ACTIONS)[number];
  readonly protocol?: ProtocolName | number | undefined;
  /** Destination ports. */
  readonly ports?: readonly number[] | undefined;
  /** The site that sent the packet. */
  readonly from?: string | undefined;
}

export interface Box {
  readonly box: BoxKind;
  readonly zeroPass?: boolean | Sides;
  /** The rest is for a firewall. The first rule that matches decides, and a packet that matches none passes. */
  readonly rules?: readonly FirewallRule[] | undefined;
  /** In seconds. With it, the firewall tracks flows, and applies the rules only to the first packet of each. */
  readonly idleTimeout?: number | undefined;
  readonly idleAction?: (typeof IDLE_ACTIONS)[number] | undefined;
}

export type BoxSettings = BoxKind | Box;

/** The settings that can differ between the two directions of a link. */
export interface DirectionSettings {
  /** Of the outer IP packet. Link headers, zero-pass's among them, do not count. */
  readonly mtu: number;
  /** Each of these four is a share of the frames, from 0 to 1. */
  readonly loss: number;
  readonly corrupt: number;
  readonly reorder: number;
  readonly duplicate: number;
  /** The mean number of frames in a run of losses. Without it, each loss is independent of the others. */
  readonly lossBurst?: number | undefined;
  readonly corruptAt: DamagePlace;
  readonly delayMs: number;
  /** Each frame's delay varies evenly by up to this much, either side of `delayMs`. */
  readonly jitterMs: number;
  /** In bits a second of outer IP packets, each way. There is no limit without it. */
  readonly rate?: number | undefined;
  /** With a rate, a frame that would wait longer than this for its turn is dropped. */
  readonly queueMs: number;
  /** Frames to or from these vanish. */
  readonly failedLocators: readonly Address[];
  /** Longer frames vanish. Unlike `mtu`, the sender does not know it. */
  readonly hiddenMtu?: number | undefined;
  /** Flows hash over this many equal-cost paths, which are numbered from 0. */
  readonly paths: number;
  readonly failedPaths: readonly number[];
}

export interface LinkSettings extends DirectionSettings {
  /** By site name, the settings that differ for the frames which that site sends. */
  readonly from: Readonly<Record<string, Partial<DirectionSettings>>>;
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
  duplicate: 0,
  corruptAt: 'wire',
  delayMs: 0,
  jitterMs: 0,
  queueMs: 200,
  failedLocators: [],
  paths: 1,
  failedPaths: [],
  from: {},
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

/** The link as the frames of one site meet it. */
export function linkFrom<Link extends LinkSettings>(link: Link, sender: string): Link {
  return Object.hasOwn(link.from, sender) ? { ...link, ...link.from[sender] } : link;
}

/** The longest that one direction of a link holds a frame, unless it is reordered or sent again. */
export function longestDelayMs({ delayMs, jitterMs, rate, queueMs, mtu }: DirectionSettings): number {
  return delayMs + jitterMs + (rate === undefined ? 0 : queueMs + sendingMs(mtu, rate));
}

/** Whether one process must carry all such frames: they share a queue, which probes pass, or a table of flows. */
export function hasSharedState({ rate, via }: LinkSettings, isProbe: boolean): boolean {
  return (rate !== undefined && !isProbe) || via.some((box) => inFull(box).idleTimeout !== undefined);
}

export function inFull(box: BoxSettings): Box {
  return typeof box === 'string' ? { box } : box;
}

export function kindOf(box: BoxSettings): BoxKind {
  return inFull(box).box;
}

export function zeroPassSides(box: BoxSettings): Sides {
  const { zeroPass = false } = inFull(box);
  return typeof zeroPass === 'boolean' ? [zeroPass, zeroPass] : zeroPass;
}

/** What traces and messages call the box at `index` of `via`. */
export function boxName(box: BoxSettings, index: number): string {
  return `box ${index + 1} (${kindOf(box)})`;
}
