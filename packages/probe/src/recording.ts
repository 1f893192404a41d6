import { CaptureWriter, LinkType } from '@underpass/capture';
import { Cooked2 } from '@underpass/capture/link-header';
import type { Tapped } from '@underpass/linux';

/** A pcap file such as `tcpdump -i any` writes, in which each packet names its device and its direction. */
export class Recording {
  count = 0;
  readonly #writer = new CaptureWriter({ linkType: LinkType.linuxCooked2 });

  /** Keeps the first `length` bytes of the packet, and gives its number. */
  add(tapped: Tapped, length = tapped.bytes.length): number {
    const header = Buffer.alloc(Cooked2.length);
    header.writeUInt16BE(tapped.etherType, Cooked2.type);
    header.writeUInt32BE(tapped.device, Cooked2.interface);
    header.writeUInt16BE(tapped.hardware, Cooked2.device);
    header.writeUInt8(tapped.packetType, Cooked2.direction);
    header.writeUInt8(tapped.sender.length, Cooked2.addressLength);
    header.set(tapped.sender, Cooked2.address);
    this.#writer.add({
      linkType: LinkType.linuxCooked2,
      seconds: tapped.seconds,
      nanoseconds: tapped.nanoseconds,
      bytes: Buffer.concat([header, tapped.bytes.subarray(0, length)]),
      originalLength: header.length + tapped.bytes.length,
    });
    return ++this.count;
  }

  finish(): Uint8Array {
    return this.#writer.take();
  }
}
