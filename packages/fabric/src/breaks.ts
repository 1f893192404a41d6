// The testbed has no TCP stack to time out, so the NIC tells a sender that its GTE connections have broken.
//
//   the sending site:text | the receiving site:text

import { Reader, textSize, Writer } from './binary.ts';
import type { Envelope } from './envelope.ts';
import type { Fabric, Listener } from './fabric.ts';
import { subjectOf } from './subjects.ts';

const BREAKS = subjectOf('breaks');

export function announceBreak(fabric: Fabric, { from, to }: Envelope): void {
  const writer = new Writer(textSize(from) + textSize(to));
  writer.text(from);
  writer.text(to);
  fabric.publish(BREAKS, writer.bytes);
}

export function listenForBreaks(fabric: Fabric, handler: (from: string, to: string) => void): Listener {
  return fabric.subscribe(BREAKS, (bytes) => {
    const reader = new Reader(bytes);
    handler(reader.text(), reader.text());
  });
}
