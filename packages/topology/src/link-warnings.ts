// The settings of a link that are valid, but do not do what they seem to.

import { formatAddress } from '@underpass/codecs';
import { inFull, linkFrom, shortestLossBurst, zeroPassSides } from '@underpass/underlay';
import type { FieldPath, TopologyProblem } from './error.ts';
import { type Link, linkSchema } from './link.ts';
import { idle, type Remark, whereSet } from './remarks.ts';
import type { Site } from './site.ts';

const IPV4_BYTES = 4;

function hasIpv6({ rlocs, compactPrefix, compact2Prefix }: Site): boolean {
  return (
    Boolean(compactPrefix ?? compact2Prefix) || rlocs.some(({ address }) => address.length !== IPV4_BYTES)
  );
}

function isRandom({ loss, corrupt, reorder, duplicate, jitterMs, failedPaths }: Link): boolean {
  return loss + corrupt + reorder + duplicate + jitterMs + failedPaths.length > 0;
}

/** About one direction, whose overrides `link` has had applied. */
function* directionRemarks(link: Link, ends: readonly Site[]): Generator<Remark> {
  const { loss, lossBurst = 1, hiddenMtu = 0, mtu } = link;
  yield ['corruptAt', link.corrupt === 0 && 'has no effect while corrupt is 0'];
  yield ['queueMs', link.rate === undefined && 'has no effect without a rate'];
  const locators = ends.flatMap(({ rlocs }) => rlocs.map(({ address }) => formatAddress(address)));
  const stranger = link.failedLocators.map(formatAddress).find((address) => !locators.includes(address));
  yield ['failedLocators', stranger !== undefined && `${stranger} is a locator of neither site`];
  yield ['lossBurst', (loss === 0 || loss === 1) && `has no effect while loss is ${loss}`];
  const shortest = Number(shortestLossBurst(loss).toPrecision(3));
  yield [
    'lossBurst',
    lossBurst < shortest && `is too short for so much loss, so runs will average ${shortest}`,
  ];
  yield [
    'jitterMs',
    link.jitterMs > link.delayMs && 'is more than delayMs, so the shortest delays are cut off at 0',
  ];
  yield ['hiddenMtu', hiddenMtu >= mtu && idle(`mtu already limits frames to ${mtu} bytes`)];
  yield ['paths', link.failedPaths.length === 0 && 'has no effect while failedPaths is empty'];
}

function* linkRemarks(link: Link, ends: readonly Site[]): Generator<Remark> {
  const directions = ends.map(({ name }) => linkFrom(link, name));
  const boxes = link.via.map(inFull);
  const hasZeroPass =
    ends.some(({ nic }) => nic.zeroPass) || boxes.some((box) => zeroPassSides(box).includes(true));
  yield ['between', ends.some(({ external }) => external) && idle('an external site has no emulated link')];
  // The link's own value is worth a remark only if it is in both directions.
  const [there = [], back = []] = directions.map((direction) => [...directionRemarks(direction, ends)]);
  yield* there.filter((_, index) => back[index]?.[1]);
  yield [
    'frameCheck',
    directions.every(({ corrupt }) => corrupt === 0) && 'has no effect while corrupt is 0',
  ];
  yield ['seed', !directions.some(isRandom) && idle('the link has no random fault')];
  yield ['zeroPassRefusal', !hasZeroPass && idle('nothing on the link has zero-pass')];
  yield ['ipv6Header', !ends.every(hasIpv6) && idle('the two sites do not both have IPv6 locators')];
  yield [
    'via',
    boxes.some(({ box }) => box === 'nat') &&
      ends.some(({ gue }) => gue.hmac) &&
      'has a NAT, which no packet with gue.hmac can cross: the HMAC covers the outer addresses',
  ];
  yield [
    'via',
    boxes.some(({ box, rules, idleTimeout }) => box === 'firewall' && !rules?.length && !idleTimeout) &&
      'has a firewall that passes everything, as it has no rules and no idleTimeout',
  ];
  yield [
    'via',
    boxes.some(({ idleAction, idleTimeout }) => idleAction && !idleTimeout) &&
      'has a firewall whose idleAction has no effect without an idleTimeout',
  ];
}

let plainLink: Link | undefined;

export function* linkWarnings(
  link: Link,
  ends: readonly Site[],
  path: FieldPath,
): Generator<TopologyProblem> {
  plainLink ??= linkSchema.parse({ between: ['', ''] });
  yield* whereSet(linkRemarks(link, ends), link, plainLink, path);
  for (const [name, overrides] of Object.entries(link.from)) {
    const remarks = directionRemarks(linkFrom(link, name), ends);
    yield* whereSet(remarks, { ...plainLink, ...overrides }, plainLink, [...path, 'from', name]);
  }
}
