import { type CaptureRecord, LinkType } from '@underpass/capture';
import type { PlaneName } from '@underpass/dataplane';
import {
  type CaptureHeaderName,
  dissect,
  dissectCaptureHeader,
  type Field,
  GteStreams,
  type Layer,
  type PacketOptions,
  Walker,
} from '@underpass/inspect';
import { warn } from '../exit.ts';
import { CaptureInput } from './input.ts';
import { inspectable } from './packet.ts';
import { writeTo } from './sink.ts';
import { counted, warnOfBrokenStreams } from './wording.ts';

/** A packet prints as kilobytes of text, so text is written well before a batch ends. */
const FLUSH_LENGTH = 1 << 16;
const NAME_WIDTH = 26;
/** A 64 kB segment holds fewer IP packets than this. Dissected, each takes kilobytes of memory. */
const MAX_MESSAGES = 4096;

const CAPTURE_HEADERS = new Map<number, CaptureHeaderName>([
  [LinkType.null, 'loopback'],
  [LinkType.loop, 'loopback'],
  [LinkType.linuxCooked, 'cooked'],
  [LinkType.linuxCooked2, 'cooked2'],
]);

export interface DecodeOptions {
  readonly json?: boolean;
  readonly as?: PlaneName;
}

/** What `--json` prints. */
interface DecodedPacket {
  readonly index: number;
  /** Seconds since 1970, as text because a JSON number cannot hold the nanoseconds. */
  readonly time: string;
  readonly linkType: number;
  readonly length: number;
  readonly originalLength: number;
  /** Where in the record the layers' offsets count from. It is 0 but for loopback and cooked captures. */
  readonly start: number;
  /** What those captures have before `start`. Its offsets count from the record's first byte. */
  readonly header: Layer | undefined;
  readonly layers: readonly Layer[];
  /** The GTE messages that this segment completes. Their offsets count from their GUE headers. */
  readonly messages?: readonly Message[];
}

interface Message {
  readonly length: number;
  readonly layers: readonly Layer[];
}

export async function decode(path: string, options: DecodeOptions): Promise<void> {
  const input = new CaptureInput(path, { printsToStandardOutput: true });
  const decoder = new Decoder(options.as);
  const format = options.json ? JSON.stringify : formatPacket;
  for await (const records of input.batches()) {
    let text = '';
    for (const record of records) {
      text += `${format(decoder.decode(record))}\n`;
      if (text.length < FLUSH_LENGTH) continue;
      await writeTo(process.stdout, text);
      text = '';
    }
    await writeTo(process.stdout, text);
  }
  const messages = decoder.finish();
  if (messages.length === 0) return;
  await writeTo(
    process.stdout,
    options.json
      ? `${JSON.stringify({ messages })}\n`
      : `after a missing segment\n${formatMessages(messages)}`,
  );
}

class Decoder {
  readonly #plane: PlaneName | undefined;
  readonly #walker = new Walker();
  readonly #streams = new GteStreams((bytes, options) => this.#show(bytes, options), { withControl: true });
  #lost = 0;
  #notShown = 0;
  #messages: Message[] = [];
  #index = 0;

  constructor(plane: PlaneName | undefined) {
    this.#plane = plane;
  }

  decode(record: CaptureRecord): DecodedPacket {
    const packet = inspectable(record, this.#plane);
    const headerName = CAPTURE_HEADERS.get(record.linkType);
    const decoded = {
      index: ++this.#index,
      time: `${record.seconds}.${String(record.nanoseconds).padStart(9, '0')}`,
      linkType: record.linkType,
      length: record.bytes.length,
      originalLength: record.originalLength,
      start: packet.start,
      header: headerName && dissectCaptureHeader(record.bytes.subarray(0, packet.start), headerName),
      layers: dissect(packet.bytes, { ...packet, followsStreams: true }),
    };
    this.#messages = [];
    this.#lost += this.#streams.read(this.#walker.walk(packet.bytes, packet));
    return this.#messages.length > 0 ? { ...decoded, messages: this.#messages } : decoded;
  }

  /** The messages that waited behind a segment that never came. */
  finish(): readonly Message[] {
    this.#messages = [];
    warnOfBrokenStreams(this.#lost + this.#streams.close());
    if (this.#notShown > 0)
      warn(
        `left out ${counted(this.#notShown, 'GTE message')} past the limit of ${MAX_MESSAGES} for one segment`,
      );
    return this.#messages;
  }

  #show(message: Uint8Array, options: PacketOptions): void {
    if (this.#messages.length === MAX_MESSAGES) this.#notShown++;
    else this.#messages.push({ length: message.length, layers: dissect(message, options) });
  }
}

function formatPacket(packet: DecodedPacket): string {
  const { index, time, length, originalLength, header, messages = [] } = packet;
  const layers = header ? [header, ...packet.layers] : packet.layers;
  const size = length < originalLength ? `${length} of ${originalLength} bytes` : counted(length, 'byte');
  return `packet ${index}  ${time}  ${size}\n${formatLayers(layers, '  ')}${formatMessages(messages)}`;
}

function formatMessages(messages: readonly Message[]): string {
  return messages
    .map(({ length, layers }) => `  gte message  ${counted(length, 'byte')}\n${formatLayers(layers, '    ')}`)
    .join('');
}

function formatLayers(layers: readonly Layer[], indent: string): string {
  let text = '';
  for (const { name, summary, fields, problem } of layers) {
    text += `${indent}${name}  ${summary}${problem ? `  (${problem})` : ''}\n`;
    for (const field of fields) text += `${indent}    ${formatField(field)}\n`;
  }
  return text;
}

function formatField({ name, value, length, meaning }: Field): string {
  const label = `${name} `.padEnd(NAME_WIDTH);
  if (meaning === undefined) return `${label}${value}`;
  if (meaning.startsWith('0x')) return `${label}${meaning}`;
  const shown = name.endsWith('flags') ? `0x${value.toString(16).padStart(2 * length, '0')}` : value;
  return `${label}${shown} (${meaning})`;
}
