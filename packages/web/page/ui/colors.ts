// Colours are CSS expressions, so they follow the theme.

import type { CSSProperties } from 'preact';
import type { Party, Plane } from '../api/types.ts';

const SERIES_COLORS = 12;
/** The order in which a chart takes them, so that neighbours differ most. */
const CONTRASTING_ORDER = [5, 10, 3, 2, 0, 7, 8, 4, 6, 1, 9, 11];

export const seriesColor = (index: number): string =>
  `var(--series-${CONTRASTING_ORDER[index % SERIES_COLORS]})`;

/** A plane has the same colour in every view. */
export function planeColor(planes: readonly Plane[], name: string): string {
  const index = planes.findIndex((plane) => plane.name === name);
  return index < 0 ? 'var(--muted)' : `var(--series-${index % SERIES_COLORS})`;
}

/** The style that colours a chip, a swatch or a bar. */
export const tone = (color: string): CSSProperties => ({ '--tone': color });

/** Those who may sum a packet, in the order that it meets them. */
export const PARTIES: readonly { party: Party; label: string; color: string }[] = [
  { party: 'senderHost', label: 'Sender’s host', color: 'var(--senderHost)' },
  { party: 'senderNic', label: 'Sender’s NIC', color: 'var(--senderNic)' },
  { party: 'box', label: 'Boxes on links', color: 'var(--payload)' },
  { party: 'receiverNic', label: 'Receiver’s NIC', color: 'var(--receiverNic)' },
  { party: 'receiverHost', label: 'Receiver’s host', color: 'var(--receiverHost)' },
];

/** What a colour comes to in the present theme, for a canvas. */
export function resolveColor(color: string): string {
  const probe = document.body.appendChild(document.createElement('span'));
  probe.style.color = color;
  const resolved = getComputedStyle(probe).color;
  probe.remove();
  return resolved;
}
