import type { LinkView } from '../api/types.ts';
import { formatBitRate, formatMs, formatPercent } from '../ui/format.ts';

export type Box = LinkView['via'][number];

export type BoxKind = Extract<Box, string>;

export function boxName(box: Box): BoxKind {
  return typeof box === 'string' ? box : box.box;
}

/** A link's boxes and faults in a few words. Empty for a clean link. */
export function linkSummary(link: LinkView | undefined): string {
  if (link === undefined) return '';
  const shares = (['loss', 'corrupt', 'reorder'] as const)
    .filter((fault) => link[fault] > 0)
    .map((fault) => `${formatPercent(100 * link[fault])} ${fault}`);
  return [
    ...link.via.map(boxName),
    link.rate && formatBitRate(link.rate),
    ...shares,
    link.delayMs && formatMs(link.delayMs),
    ...link.failedLocators.map((locator) => `${locator} down`),
  ]
    .filter(Boolean)
    .join(', ');
}
