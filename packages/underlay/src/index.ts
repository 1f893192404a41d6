export { whyBlocked } from './boxes/firewall.ts';
export { lowerTtl } from './boxes/router.ts';
export { checkLink } from './check.ts';
export { Crossing, type Observer, type TappedFrame } from './crossing.ts';
export { type Damage, flipBit } from './faults.ts';
export { createFirewalls, createLink, type Firewalls } from './link.ts';
export { shortestLossBurst } from './losses.ts';
export type { Path, PathMeters } from './path.ts';
export { Random } from './random.ts';
export {
  BOX_KINDS,
  CLEAN_LINK,
  DAMAGE_PLACES,
  FIREWALL_ACTIONS,
  hasSharedState,
  IDLE_ACTIONS,
  IPV6_HEADERS,
  inFull,
  type LinkSettings,
  linkFrom,
  longestDelayMs,
  PROTOCOL_NAMES,
  ZERO_PASS_REFUSALS,
  zeroPassSides,
} from './settings.ts';
export { sift } from './sift.ts';
export { TransmitQueue } from './transmit-queue.ts';
export { adjustedSum, deferredOffset, insertChecksum, sumOnInput } from './zero-pass/insertion.ts';
export { insertNetworkChecksum, redefine, sumAsSent } from './zero-pass/redefined-ipv6.ts';
