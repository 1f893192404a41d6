import { type CaptureRecord, LinkType, type Timestamp } from '@underpass/capture';
import { EtherType, ethernet } from '@underpass/codecs/wire';
import type { Abandoned, Batch, DropReason, Packet, Verdict } from '@underpass/dataplane';
import { reportFinding, warn } from '../exit.ts';
import { CaptureInput } from './input.ts';
import { Observer, type ObserverOptions } from './observer.ts';
import type { OutputLink } from './options.ts';
import { CaptureOutput, recordAt } from './output.ts';
import { counted, explained, grouped, Tally, warnOfEach } from './wording.ts';

export interface DecapOptions extends ObserverOptions {
  readonly link?: OutputLink;
}

/** Nothing here shows that the packet belongs to a tunnel, or it is one with nothing inside. */
const UNREMARKABLE: readonly Verdict[] = [
  'not-a-tunnel',
  'malformed-outer',
  'outer-fragment',
  'control-message',
];
const CORRUPTION: readonly DropReason[] = ['bad-ip-checksum', 'bad-outer-checksum', 'gue-checksum'];

export async function decap(inputPath: string, outputPath: string, options: DecapOptions): Promise<void> {
  const input = new CaptureInput(inputPath);
  const fixed = options.link && LinkType[options.link];
  const output = new CaptureOutput(outputPath, input, { fixed, whenUnsure: LinkType.ethernet });
  const unwrapper = new Unwrapper(new Observer(options), output);
  await output.writeAll(
    (records) => {
      for (const record of records) unwrapper.unwrap(record);
    },
    () => unwrapper.finish(),
  );
  unwrapper.report();
}

class Unwrapper {
  readonly #observer: Observer;
  readonly #output: CaptureOutput;
  readonly #notes = new Tally();
  #time: Timestamp = { seconds: 0, nanoseconds: 0 };
  #read = 0;
  #unwrapped = 0;
  #unchanged = 0;
  #dropped = 0;

  constructor(observer: Observer, output: CaptureOutput) {
    this.#observer = observer;
    this.#output = output;
  }

  unwrap(record: CaptureRecord): void {
    const observer = this.#observer;
    this.#read++;
    if (record.seconds !== this.#time.seconds) this.#countAbandoned(observer.advance(record.seconds));
    this.#time = record;

    const found = observer.open(record);
    if (found === 'truncated')
      this.#notes.add('passed unchanged, being cut short by the snap length', this.#read);
    if (typeof found === 'string') this.#pass(record);
    else if (found.count === 0 && found.verdictCount > 0) this.#refuse(record, found);
    else this.#write(found);
  }

  finish(): void {
    const { packets, abandoned } = this.#observer.finish();
    this.#write(packets);
    this.#countAbandoned(abandoned);
  }

  report(): void {
    const unchanged = this.#unchanged > 0 ? `, passed ${grouped(this.#unchanged)} unchanged` : '';
    const dropped = this.#dropped > 0 ? `, dropped ${grouped(this.#dropped)}` : '';
    warn(
      `read ${counted(this.#read, 'packet')}, decapsulated ${grouped(this.#unwrapped)}${unchanged}${dropped}`,
    );
    warnOfEach(this.#notes);
    if (this.#read > 0 && this.#unchanged === this.#read && this.#notes.total === 0) {
      warn('no tunnel was found; if one uses an unusual port, name its plane with --as');
    }
  }

  #write(found: Batch): void {
    for (let index = 0; index < found.count; index++) this.#writePacket(found.at(index));
    for (let index = 0; index < found.verdictCount; index++) this.#drop(found.verdictAt(index));
    const { warning } = this.#observer;
    if (!warning) return;
    this.#notes.add(`warning: an endpoint would drop as ${explained(warning)}`, this.#read);
    if (CORRUPTION.includes(warning)) reportFinding();
  }

  #writePacket(packet: Packet): void {
    if (packet.kind === 'nsh') frameNsh(packet);
    const linkType = packet.kind === 'ethernet' ? LinkType.ethernet : LinkType.raw;
    this.#output.add(recordAt(this.#time, linkType, this.#observer.capturedPart(packet), packet.length));
    this.#unwrapped++;
  }

  /** What cannot be opened is kept as it is. The exception is the drop that RFC 6040 requires. */
  #refuse(record: CaptureRecord, found: Batch): void {
    const verdict = found.verdictAt(0);
    if (verdict === 'ecn-not-capable') {
      this.#write(found);
      return;
    }
    this.#pass(record);
    if (verdict === 'not-a-tunnel') return;
    this.#notes.add(`passed unchanged as ${explained(verdict)}`, this.#read);
    if (!UNREMARKABLE.includes(verdict)) reportFinding();
  }

  #pass(record: CaptureRecord): void {
    this.#output.add(record);
    this.#unchanged++;
  }

  #drop(verdict: Verdict): void {
    this.#notes.add(`dropped as ${explained(verdict)}`, this.#read);
    this.#dropped++;
    reportFinding();
  }

  #countAbandoned(abandoned: Abandoned): void {
    for (const reason of ['gue-reassembly', 'gte-stream'] as const) {
      for (let count = 0; count < abandoned[reason]; count++) this.#drop(reason);
    }
  }
}

/** No link type stands for NSH, so it goes in a frame with no addresses. */
function frameNsh(packet: Packet): void {
  const at = packet.push(ethernet.HEADER_LENGTH);
  packet.memory.bytes.fill(0, at, at + ethernet.Field.type);
  packet.view.setUint16(at + ethernet.Field.type, EtherType.nsh);
  packet.kind = 'ethernet';
}
