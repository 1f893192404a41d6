import { zeroPass } from '@underpass/codecs/wire';
import { Batch } from '@underpass/dataplane';
import { Crossing } from './crossing.ts';
import { showZeroPassFrame } from './frame.ts';
import type { LinkSettings } from './settings.ts';
import { forEach } from './sift.ts';
import type { Station } from './station.ts';
import { enterNetwork, receiveFrames, sumAtSource } from './zero-pass/network.ts';

/** How long a sender waits for a neighbour to acknowledge its first zero-pass frame. */
const SILENCE_MS = 100;

/** The stretch of a link between two neighbours. It is a zero-pass network if both of them have it. */
export class Wire {
  readonly from: Station;
  readonly to: Station;
  readonly isZeroPass: boolean;
  readonly #link: LinkSettings;
  #isRefused = false;

  constructor(from: Station, to: Station, link: LinkSettings) {
    this.from = from;
    this.to = to;
    this.isZeroPass = from.zeroPassOut && to.zeroPassIn;
    this.#link = link;
  }

  /**
   * The three cases of the paper's sections 3.2 and 3.3. `hasHeader` says that the packets came in from
   * a zero-pass network.
   */
  send(batch: Batch, crossing: Crossing, hasHeader: boolean): void {
    const { from } = this;
    const { observer } = crossing;
    if (!this.isZeroPass) {
      if (from.zeroPassOut && !crossing.isProbe) this.#discover(batch, crossing);
      if (hasHeader)
        observer?.note(`The packet leaves the zero-pass network, so ${from.name} strips the header.`);
      sumAtSource(batch, from);
    } else if (hasHeader) {
      forEach(batch, (packet) => packet.push(zeroPass.HEADER_LENGTH));
      observer?.note('Both sides have zero-pass, so the header goes on as it is.');
    } else {
      enterNetwork(batch, from, this.#link.ipv6Header, crossing);
    }
  }

  receive(batch: Batch, crossing: Crossing): void {
    if (this.isZeroPass && batch.count > 0) receiveFrames(batch, this.to, this.#link.ipv6Header, crossing);
  }

  /** Ends a step whose packets are on this wire. */
  show(name: string, batch: Batch, { observer }: Crossing): void {
    if (observer && this.isZeroPass) showZeroPassFrame(observer, name, batch);
    else observer?.step('sender', name, batch);
  }

  /**
   * A sender keeps its packets until the neighbour has acknowledged a zero-pass frame, so one that the
   * neighbour discards costs time and nothing else (section 3.4.1).
   */
  #discover(batch: Batch, crossing: Crossing): void {
    const { from, to } = this;
    const { observer } = crossing;
    const refusal = this.#link.zeroPassRefusal;
    if (!this.#isRefused) {
      this.#isRefused = true;
      if (refusal === 'silence') crossing.delayMs = Math.max(crossing.delayMs, SILENCE_MS);
      if (observer) this.#showDiscarded(batch, crossing);
    }
    observer?.note(
      `By ${refusal}, ${from.name} has learnt that ${to.name} lacks zero-pass. It falls back to plain frames, and sums at the source any checksum that is left.`,
    );
  }

  #showDiscarded(batch: Batch, { observer }: Crossing): void {
    if (!observer) return;
    const packet = batch.at(0);
    const { start } = packet;
    const first = new Batch();
    first.add(packet);
    enterNetwork(first, this.from, 'standard', new Crossing({ observer }));
    const answer =
      this.#link.zeroPassRefusal === 'silence'
        ? `says nothing for ${SILENCE_MS} ms`
        : 'complains to the sender';
    observer.note(`Not knowing the EtherType, ${this.to.name} discards the frame and ${answer}.`);
    observer.note('The sender has kept the packet, and sends it again.');
    showZeroPassFrame(observer, 'zero-pass discovery', first);
    packet.start = start;
  }
}
