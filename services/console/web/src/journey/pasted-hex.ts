interface DumpFormat {
  /** The offset that a dump starts with, which tells it from plain hex with spaces in it. */
  readonly start: RegExp;
  /** Captures a line's bytes. */
  readonly line: RegExp;
}

const DUMP_FORMATS: readonly DumpFormat[] = [
  // tcpdump -x and -X: "0x0010:  4500 0028 …"
  { start: /^\s*0x0000:/m, line: /^\s*0x[0-9a-f]{4}:\s+((?:[0-9a-f]{2,4} ?){1,8})/i },
  // xxd: "00000010: 4500 0028 …"
  { start: /^00000000: /m, line: /^[0-9a-f]{8}: ((?:[0-9a-f]{2,4} ?){1,8})/i },
  // Wireshark's "Copy as Hex Dump": "0010   45 00 00 28 …"
  { start: /^0000 {2}/m, line: /^[0-9a-f]{4} {2,}((?:[0-9a-f]{2}(?: |$)){1,16})/i },
];

/** The bytes of a pasted dump, without its offsets and text. Anything else is left for the API to judge. */
export function pastedHex(text: string): string {
  const format = DUMP_FORMATS.find(({ start }) => start.test(text));
  const rows = text.split(/\r?\n/).flatMap((line) => format?.line.exec(line)?.[1] ?? []);
  return rows.length > 0 ? rows.join('').replaceAll(' ', '') : text;
}
