// The bytes in pasted text: plain hex, the dump of a common tool, or source code.

import { FormatError } from '@underpass/codecs';
import { MAX_PACKET_LENGTH } from '@underpass/dataplane';
import { isWholePacket } from './first-header.ts';

/** An offset, then bytes: tcpdump, tshark and Wireshark, xxd, hexdump, od, Scapy. */
const ROW = /^(?:0x)?([0-9a-f]{4,8})(?::\s*|\s+)([0-9a-f]{2}.*)$/i;
/** Plain hex may start with zeros too, so a first row is known by what follows them. */
const FIRST_ROW = /^(?:(?:0x)?0{4,8}(?::[^\S\n]|[^\S\n]{2}|\t| [0-9a-f]{2} )|0{7} )/im;
/** Bare `hexdump`, which prints little-endian words. */
const FIRST_ROW_OF_WORDS = /^0{7} [0-9a-f]{4}\b/im;
const LAST_OFFSET = /^([0-9a-f]{6,8})$/i;
/** tshark follows a frame with what it reassembled or decrypted from it, under such a heading. */
const DERIVED_HEADING = /^(?!Frame|Packet).* \(\d+ bytes?\):$/;
/** Groups with one space between, or two after the eighth byte. A wider gap comes before the text column. */
const ROW_BYTES = /^(?:(?:[0-9a-f]{2} ){8} (?=[0-9a-f]{2}(?: |$)))?(?:(?:[0-9a-f]{2})+(?: |$))+/i;
const USUAL_ROW_BYTES = 16;

const COMMENT = /\/\*.*?(?:\*\/|$)|\/\/[^\n]*/gs;
const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t', 0: '\0' };

function plainHex(text: string): Buffer {
  const digits = text.replace(/(?<![0-9a-f])0x|[\s:,-]/gi, '');
  const stray = /[^0-9a-f]/iu.exec(digits);
  if (stray)
    throw new FormatError(`${JSON.stringify(stray[0])} at digit ${stray.index + 1} is not a hex digit`);
  if (digits.length % 2 === 1) throw new FormatError(`has an odd number of digits (${digits.length})`);
  return Buffer.from(digits, 'hex');
}

/** Line breaks mean nothing in plain hex, unless every paragraph, or every line, is a packet by its own lengths. */
function plainPackets(text: string): Buffer[] {
  const whole = plainHex(text);
  if (isWholePacket(whole)) return [whole];
  for (const gap of ['\n\n', '\n']) {
    const pieces = text.split(gap).filter((piece) => piece !== '');
    const packets = pieces.map((piece) => Buffer.from(piece.replace(/0x|[^0-9a-f]/gi, ''), 'hex'));
    if (packets.length > 1 && packets.every(isWholePacket)) return packets;
  }
  return [whole];
}

/** One packet's rows. Each offset says how many bytes the row before it held, which keeps its text column out. */
class Rows {
  readonly #rows: Buffer[] = [];
  #length = 0;
  #width = USUAL_ROW_BYTES;
  #open: Buffer = Buffer.alloc(0);
  /** A `*` stands for repeats of the open row. */
  repeats = false;

  add(offset: number, row: Buffer, line: number): void {
    const gap = offset - this.#length;
    if (offset > MAX_PACKET_LENGTH)
      throw new FormatError(`line ${line}: a packet takes ${MAX_PACKET_LENGTH} bytes at most`);
    if (offset > 0 && (gap <= 0 || (gap > this.#open.length && !this.repeats))) {
      const expected = (this.#length + this.#open.length).toString(16);
      throw new FormatError(
        `line ${line} starts at 0x${offset.toString(16)}, but the rows before it end at 0x${expected}`,
      );
    }
    if (gap > 0) this.#rows.push(Buffer.alloc(gap, this.#open));
    if (gap > 0 && !this.repeats) this.#width = gap;
    [this.#length, this.#open, this.repeats] = [offset, row, false];
  }

  bytes(): Buffer {
    return Buffer.concat([...this.#rows, this.#open.subarray(0, this.#length > 0 ? this.#width : undefined)]);
  }
}

function dumpedPackets(text: string): Buffer[] {
  const holdsWords = FIRST_ROW_OF_WORDS.test(text);
  const packets: Rows[] = [];
  let rows: Rows | undefined;
  let isDerived = false;
  for (const [index, line] of text.split('\n').entries()) {
    const [, offset, rest = ''] = ROW.exec(line) ?? LAST_OFFSET.exec(line) ?? [];
    const digits = rest && ROW_BYTES.exec(rest.replace(/\s/g, ' '))?.[0];
    if (offset === undefined || digits === undefined) {
      if (rows && line === '*') rows.repeats = true;
      else isDerived = DERIVED_HEADING.test(line);
      continue;
    }
    const start = Number.parseInt(offset, 16);
    if (start === 0) rows = new Rows();
    if (start === 0 && rows && !isDerived) packets.push(rows);
    const row = Buffer.from(digits.replaceAll(' ', ''), 'hex');
    rows?.add(start, holdsWords && row.length % 2 === 0 ? row.swap16() : row, index + 1);
  }
  return packets.map((each) => each.bytes());
}

/** Each pair of braces is a packet, as Wireshark exports them. */
function arrays(code: string): Buffer[] {
  const bodies = Array.from(code.matchAll(/\{([^{}]*)\}/g), ([, body = '']) => body);
  const lists = bodies.length > 0 ? bodies : [/\[([^[\]]*)\][^[\]]*$/.exec(code)?.[1] ?? code];
  return lists.map((list) => {
    const items = list.split(/[\s,]+/).filter(Boolean);
    const stray = items.find(
      (item) => !/^(0x[0-9a-f]{1,2}|0|[1-9]\d{0,2})$/i.test(item) || Number(item) > 0xff,
    );
    if (stray !== undefined)
      throw new FormatError(`${JSON.stringify(stray.slice(0, 20))} in the array is not a byte`);
    return Buffer.from(items.map(Number));
  });
}

/** A string of C or Python, perhaps in several parts. */
function escapedString(code: string): Buffer {
  const parts = Array.from(
    code.matchAll(/"((?:[^"\\\n]|\\.)*)"|'((?:[^'\\\n]|\\.)*)'/g),
    ([, a, b]) => a ?? b,
  );
  const escaped = parts.length > 0 ? parts.join('') : code.replace(/\s/g, '');
  const text = escaped.replace(/\\(?:x([0-9a-f]{2})|(.))/gi, (_, hex: string | undefined, other: string) =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (ESCAPES[other] ?? other),
  );
  return Buffer.from(text, 'latin1');
}

/** The packets in `pasted`, in order. Throws a FormatError. */
export function packetsIn(pasted: string): Buffer[] {
  const text = pasted
    .split(/\r\n?|\n/)
    .map((line) => line.trim())
    .join('\n');
  if (FIRST_ROW.test(text)) return dumpedPackets(text);
  const code = text.replace(COMMENT, ' ');
  if (/\{\s*(0x|\d)|^\s*\[|0x[0-9a-f]{1,2}\s*,/i.test(code) && !/\\x[0-9a-f]{2}/i.test(code))
    return arrays(code);
  return /\\x[0-9a-f]{2}/i.test(text) ? [escapedString(text)] : plainPackets(text);
}
