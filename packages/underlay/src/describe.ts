import { formatAddress } from '@underpass/codecs';
import type { LinkSettings } from './settings.ts';

const percent = (share: number): string => `${Number((100 * share).toPrecision(3))}%`;

/** For a trace. */
export function describeLink(link: LinkSettings): string {
  const { mtu, rate, loss, corrupt, reorder, delayMs, failedLocators } = link;
  const { lossBurst, duplicate, jitterMs, hiddenMtu, paths, failedPaths } = link;
  const faults = [
    loss > 0 && `${percent(loss)} loss${lossBurst ? ` in bursts of ${lossBurst} frames on average` : ''}`,
    corrupt > 0 && `${percent(corrupt)} corruption`,
    reorder > 0 && `${percent(reorder)} reordering`,
    duplicate > 0 && `${percent(duplicate)} duplication`,
    delayMs > 0 && `a delay of ${delayMs} ms`,
    jitterMs > 0 && `jitter of up to ${jitterMs} ms`,
    hiddenMtu !== undefined && `a hidden MTU of ${hiddenMtu} bytes`,
    failedPaths.length > 0 && `${new Set(failedPaths).size} of ${paths} equal-cost paths failed`,
    ...failedLocators.map((address) => `the failed locator ${formatAddress(address)}`),
  ].filter(Boolean);
  const speed = rate === undefined ? '' : ` and a rate of ${rate.toLocaleString('en')} bit/s`;
  return `The link has an MTU of ${mtu} bytes${speed}, with ${faults.join(', ') || 'no faults'}.`;
}

export function describeQueue(waitMs: number, sendingMs: number): string {
  const [wait, sending] = [waitMs, sendingMs].map((ms) => `${Number(ms.toPrecision(3))} ms`);
  const queue = waitMs > 0 ? `The link's queue holds ${wait} of frames.` : "The link's queue is empty.";
  return sendingMs > 0 ? `${queue} Sending takes ${sending}.` : queue;
}
