import type { LinkSettings } from './settings.ts';

const percent = (share: number): string => `${Number((100 * share).toPrecision(3))}%`;

/** For a trace. */
export function describeLink({ mtu, loss, corrupt, reorder, delayMs }: LinkSettings): string {
  const faults = [
    loss > 0 && `${percent(loss)} loss`,
    corrupt > 0 && `${percent(corrupt)} corruption`,
    reorder > 0 && `${percent(reorder)} reordering`,
    delayMs > 0 && `a delay of ${delayMs} ms`,
  ].filter(Boolean);
  return `The link has an MTU of ${mtu} bytes, with ${faults.join(', ') || 'no faults'}.`;
}
