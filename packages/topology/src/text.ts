import { isUtf8 } from 'node:buffer';
import { TopologyError } from './error.ts';

const LINE_FEED = 0x0a;

/** YAML 1.2 section 5.2: a byte-order mark, or the zeros around a first ASCII character, tell the encoding. */
function detectEncoding([first, second, third, fourth]: Uint8Array): string {
  if (first === 0 && second === 0) return 'utf-32be';
  const littleEndian = (first === 0xff && second === 0xfe) || second === 0;
  if (littleEndian) return third === 0 && fourth === 0 ? 'utf-32le' : 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

function firstLineThatIsNotUtf8(bytes: Uint8Array): number {
  let line = 1;
  for (let start = 0; ; line++) {
    const end = bytes.indexOf(LINE_FEED, start);
    if (end < 0 || !isUtf8(bytes.subarray(start, end))) return line;
    start = end + 1;
  }
}

/** The file's text with Unix line ends and no byte-order mark. A legacy code page is refused, not guessed. */
export function decodeText(bytes: Uint8Array): string {
  const encoding = detectEncoding(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    const line = encoding === 'utf-8' ? firstLineThatIsNotUtf8(bytes) : undefined;
    throw new TopologyError([
      { path: [], line, message: 'this is not UTF-8 or UTF-16 text; save it as UTF-8' },
    ]);
  }
}
