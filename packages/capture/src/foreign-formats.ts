// Files that people bring in place of a capture, and what turns each into one.

import { CaptureError } from './error.ts';

const EDITCAP = '`editcap -F pcapng IN OUT.pcapng`, adding `-T ether` if editcap refuses';

const capture = (name: string): string =>
  `the file is a capture in ${name} format; convert it with ${EDITCAP}`;
const packed = (name: string, command: string): string =>
  `the file is compressed with ${name}; unpack it first, with \`${command}\``;

/** Each pattern is tried on the file's first bytes, read as Latin-1. */
const FORMATS: readonly (readonly [RegExp, string])[] = [
  [/^\xfd7zXZ/, packed('xz', 'xz -d')],
  [/^BZh[1-9]/, packed('bzip2', 'bzip2 -d')],
  [/^PK..[^ -~]/s, packed('zip', 'unzip')],
  [/^7z\xbc\xaf/, packed('7-Zip', '7z x')],
  [/^.{257}ustar/s, 'the file is a tar archive; take the capture out of it, with `tar xf`'],
  [/^snoop\0/, capture('snoop')],
  [/^(GMBU|RTSS)/, capture('Microsoft Network Monitor')],
  [/^XCP\0/, capture('NetXray or Windows Sniffer')],
  [/^TRSNIFF/, capture('DOS Sniffer')],
  [/^TR\0d/, capture('HP-UX nettl')],
  [/^\xaa{4}/, capture('5View')],
  [/^.VNF/s, capture('Visual UpTime')],
  [/^\+-{9}\+-{15}\+/, capture('K12 text')],
  // Event Tracing for Windows has no magic: a buffer's size, and after the buffer's header a system event.
  [
    /^\0.{71}[^\0]\0[^\0]\xc0/s,
    'the file is a Windows event trace (ETL); convert it with `pktmon etl2pcap IN`, or with etl2pcapng if ' +
      'netsh wrote it',
  ],
  [
    /^\xff\xfe/,
    "the file is UTF-16 text, as PowerShell's `>` makes of a capture; have the capturing program write the file",
  ],
  [
    /^[\t\n\r -~]{32}/,
    'not a capture file: it is text. Capture with `tcpdump -w FILE`, or convert a hex dump with text2pcap',
  ],
];

/** How many of a file's first bytes can tell what it is. */
export const FOREIGN_HEAD_LENGTH = 262;

/** The refusal of a file that starts with `head`, which is neither pcap nor pcapng. */
export function foreignFormatError(head: Buffer): CaptureError {
  const text = head.toString('latin1');
  return new CaptureError(
    FORMATS.find(([pattern]) => pattern.test(text))?.[1] ??
      `not a capture file: it starts with ${head.toString('hex', 0, 4)}, which is neither pcap nor pcapng. ` +
        `If Wireshark opens it, convert it with ${EDITCAP}`,
  );
}
