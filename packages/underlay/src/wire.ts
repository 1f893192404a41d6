import { EtherType, zeroPass } from '@underpass/codecs/wire';
import type { Batch } from '@underpass/dataplane';
import type { Crossing } from './crossing.ts';
import { copyFrame, etherTypeOf, showZeroPassFrame } from './frame.ts';
import type { LinkSettings } from './settings.ts';
import { forEach } from './sift.ts';
import type { Station } from './station.ts';
import { discover, type Neighbours } from './zero-pass/discovery.ts';
import { enterNetwork, receiveFrames, sumAtSource } from './zero-pass/network.ts';

/** The stretch of a link between two neighbours. It is a zero-pass network if both of them have it. */
export class Wire {
  readonly from: Station;
  readonly to: Station;
  readonly isZeroPass: boolean;
  readonly #link: LinkSettings;
  readonly #neighbours: Neighbours;
  #refusedBy: LinkSettings['zeroPassRefusal'] | undefined;

  constructor(neighbours: Neighbours) {
    this.from = neighbours.from;
    this.to = neighbours.to;
    this.isZeroPass = this.from.zeroPassOut && this.to.zeroPassIn;
    this.#link = neighbours.link;
    this.#neighbours = neighbours;
  }

  /**
   * The three cases of the paper's sections 3.2 and 3.3. `hasHeader` says that the packets came in from
   * a zero-pass network.
   */
  send(batch: Batch, crossing: Crossing, hasHeader: boolean): void {
    const { from } = this;
    const { observer } = crossing;
    if (!this.isZeroPass) {
      if (from.zeroPassOut && !crossing.isProbe) this.#fallBack(batch, crossing);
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
    if (observer && this.isZeroPass) showZeroPassFrame(observer, name, batch, this.#neighbours.direction);
    else observer?.step('sender', name, batch);
  }

  /** Copies out packets on this wire, as they pass the interface of the site at one of its ends. */
  tap({ name }: Station, batch: Batch, crossing: Crossing): void {
    const { tap, isProbe } = crossing;
    if (!tap) return;
    forEach(batch, (packet) => {
      const etherType = this.isZeroPass ? EtherType.zeroPass : etherTypeOf(packet);
      const bytes = copyFrame(packet, etherType, this.#neighbours.direction);
      tap({ id: packet.id, site: name, bytes, afterMs: crossing.elapsedMs(packet.id), isControl: isProbe });
    });
  }

  #fallBack(batch: Batch, crossing: Crossing): void {
    const { from, to } = this;
    this.#refusedBy ??= discover(this.#neighbours, batch.at(0), crossing);
    crossing.observer?.note(
      `By ${this.#refusedBy}, ${from.name} has learnt that ${to.name} lacks zero-pass. It falls back to plain frames, and sums at the source any checksum that is left.`,
    );
  }
}
