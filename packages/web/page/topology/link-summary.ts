import type { DirectionView, LinkView } from '../api/types.ts';
import { formatBitRate, formatBytes, formatMs, formatPercent } from '../ui/format.ts';

export type Box = LinkView['via'][number];
export type BoxKind = Extract<Box, string>;
export type BoxSettings = Exclude<Box, string>;

export const settingsOf = (box: Box): BoxSettings =>
  typeof box === 'string' ? { box, zeroPass: false } : box;

export const boxName = (box: Box): BoxKind => settingsOf(box).box;

/** The settings that the frames from `sender` have in place of the link's own. */
export function overridesOf({ from }: LinkView, sender: string): DirectionView {
  const own = Object.hasOwn(from, sender) ? from[sender] : undefined;
  return Object.fromEntries(Object.entries(own ?? {}).filter(([, value]) => value !== undefined));
}

function faultsInWords(faults: DirectionView): string[] {
  const { rate, delayMs, jitterMs, hiddenMtu, failedPaths = [], failedLocators = [] } = faults;
  return [
    rate && formatBitRate(rate),
    ...(['loss', 'corrupt', 'reorder', 'duplicate'] as const).map(
      (key) => faults[key] && `${formatPercent(100 * faults[key])} ${key}`,
    ),
    delayMs && formatMs(delayMs),
    jitterMs && `±${formatMs(jitterMs)}`,
    hiddenMtu && `hidden MTU of ${formatBytes(hiddenMtu)}`,
    failedPaths.length > 0 && `path ${failedPaths.join(' and ')} dead`,
    ...failedLocators.map((locator) => `${locator} down`),
  ].filter((words) => typeof words === 'string');
}

/** A link's boxes and faults in a few words. Empty for a clean link. */
export function linkSummary(link: LinkView | undefined): string {
  if (link === undefined) return '';
  const oneWay = link.between.flatMap((sender) =>
    faultsInWords(overridesOf(link, sender)).map((words) => `${words} from ${sender}`),
  );
  return [...link.via.map(boxName), ...faultsInWords(link), ...oneWay].join(', ');
}
