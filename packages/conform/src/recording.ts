import { CaptureWriter, LinkType } from '@underpass/capture';

/** A run exchanges under a megabyte. The rest is for whatever else the peer sends meanwhile. */
const MOST_BYTES = 64 << 20;

/** The IP packets of a run, as a pcap file. */
export class Recording {
  /** Packets for which there was no room. */
  omitted = 0;
  readonly #writer = new CaptureWriter({ linkType: LinkType.raw });

  add(bytes: Uint8Array): void {
    if (this.#writer.pendingLength > MOST_BYTES) {
      this.omitted++;
      return;
    }
    const now = performance.timeOrigin + performance.now();
    const time = { seconds: Math.floor(now / 1000), nanoseconds: Math.floor((now % 1000) * 1e6) };
    this.#writer.add({ ...time, linkType: LinkType.raw, bytes });
  }

  take(): Uint8Array {
    return this.#writer.take();
  }
}
