import { type DecodedPacket, Decoder, type Message, type TunnelNames } from '@underpass/analysis';
import { counted } from '@underpass/analysis/wording';
import type { Field, Layer } from '@underpass/inspect';
import { warn } from '../exit.ts';
import { CaptureInput } from './input.ts';
import { writeTo } from './sink.ts';

const NAME_WIDTH = 26;

export interface DecodeOptions extends TunnelNames {
  readonly json?: boolean;
}

export async function decode(path: string, options: DecodeOptions): Promise<void> {
  const input = new CaptureInput(path, { printsToStandardOutput: true });
  const decoder = new Decoder(options);
  const format = options.json ? JSON.stringify : formatPacket;
  await input.feed(decoder.follower, () => {
    const lines = decoder.takePackets().map((packet) => `${format(packet)}\n`);
    return writeTo(process.stdout, lines.join(''));
  });
  const { messages, warnings } = decoder.finish();
  for (const warning of warnings) warn(warning);
  if (messages.length === 0) return;
  await writeTo(
    process.stdout,
    options.json
      ? `${JSON.stringify({ messages })}\n`
      : `after a missing segment\n${formatMessages(messages)}`,
  );
}

function formatPacket(packet: DecodedPacket): string {
  const { index, time, length, originalLength, header, reassembled = [], messages = [] } = packet;
  const layers = header ? [header, ...packet.layers] : packet.layers;
  const size = length < originalLength ? `${length} of ${originalLength} bytes` : counted(length, 'byte');
  const datagrams = reassembled.map((each) =>
    formatPart(`reassembled from packets ${each.fragments.join(', ')}`, each),
  );
  return `packet ${index}  ${time}  ${size}\n${formatLayers(layers, '  ')}${datagrams.join('')}${formatMessages(messages)}`;
}

function formatMessages(messages: readonly Message[]): string {
  return messages.map((message) => formatPart('gte message', message)).join('');
}

function formatPart(title: string, { length, layers }: Message): string {
  return `  ${title}  ${counted(length, 'byte')}\n${formatLayers(layers, '    ')}`;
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
