import {
  CaptureReader,
  CaptureWriter,
  ethernetFrameOf,
  LinkType,
  type NewRecord,
  type Precision,
} from '@underpass/capture';
import type { ResultFile } from '../../storage/result-file.ts';

const WRITE_SIZE = 512 * 1024;

/**
 * One result of a replay. A pcap file has one link type, and which it will need is known only at the end,
 * so it is kept as pcapng and converted as it is read.
 */
export class StoredCapture {
  /** How many are on the disk. */
  packets = 0;
  readonly file: ResultFile;
  #writer: CaptureWriter | undefined = new CaptureWriter({ linkType: LinkType.raw, format: 'pcapng' });
  #unwritten = 0;
  #hasEthernet = false;

  constructor(file: ResultFile) {
    this.file = file;
  }

  add(record: NewRecord): void {
    if (this.#writer === undefined) return;
    this.#hasEthernet ||= record.linkType === LinkType.ethernet;
    this.#writer.add(record);
    this.#unwritten++;
    if (this.#writer.pendingLength >= WRITE_SIZE) this.#flush(this.#writer);
  }

  finish(): Promise<void> {
    if (this.#writer !== undefined) this.#flush(this.#writer);
    this.#writer = undefined;
    return this.file.written();
  }

  /** A classic pcap file: raw IP, or Ethernet throughout if any packet needs that. */
  async *asPcap(precision: Precision): AsyncGenerator<Uint8Array> {
    const linkType = this.#hasEthernet ? LinkType.ethernet : LinkType.raw;
    const writer = new CaptureWriter({ linkType, precision });
    for await (const records of this.packets > 0 ? new CaptureReader(this.file.read()) : []) {
      for (const record of records) {
        const bytes = (record.linkType !== linkType && ethernetFrameOf(record)) || record.bytes;
        writer.add({ seconds: record.seconds, nanoseconds: record.nanoseconds, linkType, bytes });
      }
      yield writer.take();
    }
    yield writer.take();
  }

  #flush(writer: CaptureWriter): void {
    const packets = this.#unwritten;
    this.#unwritten = 0;
    this.file.append(writer.take(), () => {
      this.packets += packets;
    });
    if (this.file.shortfall) this.#writer = undefined;
  }
}
