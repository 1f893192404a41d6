import type { Case } from '../../case.ts';
import { versionOf } from '../../packets.ts';
import type { Peer } from '../peer.ts';
import { ACCEPT } from './accept.ts';
import { type Entry, ruleOf } from './entry.ts';
import { GTE_STREAM } from './gte.ts';
import { MARKINGS } from './markings.ts';
import { MTU } from './mtu.ts';
import { REMOTE_CHECKSUM } from './rco.ts';
import { REFUSE } from './refuse.ts';
import { SEND } from './send.ts';

/** What the peer sends is judged on every answer before it. The ECN table waits for ICMP errors, so it is last. */
const TABLE: readonly Entry[] = [
  ...ACCEPT,
  ...REMOTE_CHECKSUM,
  ...REFUSE,
  ...GTE_STREAM,
  ...MTU,
  ...SEND,
  ...MARKINGS,
];

export function casesFor(peer: Peer): Case[] {
  const { plane, local, draft } = peer.target;
  return TABLE.flatMap(({ name, rules, underlay = versionOf(local), check }) => {
    const rule = ruleOf(rules, plane.name, draft);
    return rule && underlay === versionOf(local) ? [{ name, rule, run: () => check(peer) }] : [];
  });
}
