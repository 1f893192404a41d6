/** tcpdump -x, -X and -xx: "0x0010:  4500 0028 …", perhaps with the text beside it. */
const TCPDUMP_LINE = /^\s*0x[0-9a-f]{4}:\s+((?:[0-9a-f]{2,4} ?){1,8})/i;
/** xxd: "00000010: 4500 0028 …". */
const XXD_LINE = /^[0-9a-f]{8}: ((?:[0-9a-f]{2,4} ?){1,8})/i;
/** Wireshark's "Copy as Hex Dump": "0010   45 00 00 28 …". */
const WIRESHARK_LINE = /^\s*[0-9a-f]{4} {2,}((?:[0-9a-f]{2}(?: |$)){1,16})/i;

/** The bytes of a pasted dump, without its offsets and text. Anything else is left for the API to judge. */
export function pastedHex(text: string): string {
  const lines = text.split(/\r?\n/);
  for (const format of [TCPDUMP_LINE, XXD_LINE, WIRESHARK_LINE]) {
    const rows = lines.flatMap((line) => format.exec(line)?.[1] ?? []);
    if (rows.length > 0) return rows.join('').replaceAll(' ', '');
  }
  return text;
}
