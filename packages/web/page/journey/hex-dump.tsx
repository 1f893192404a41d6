import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatBytes, hexDigits } from '../ui/format.ts';
import { type Anatomy, type ByteRange, contains } from './anatomy.ts';

const ROW = 16;
const PAYLOAD_ROWS = 5;
const SHORTEST_FOLD = 3;
/** Bounds what is drawn at once: headers, changed rows, and each opening of a fold. */
const MOST_ROWS = 128;

interface HexDumpProps {
  readonly anatomy: Anatomy;
  readonly chosen: ByteRange | undefined;
  onPick(offset: number): void;
}

const rowOf = (offset: number): number => Math.floor(offset / ROW);
const printable = (byte: number): string => (byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : '·');

/** The headers, the start and end of the payload, and wherever a byte changed. */
function visibleRows({ bytes, parts, changedBytes }: Anatomy, extraRows: number): number[] {
  const lastHeader = parts.findLast(({ role }) => role !== 'payload')?.layer;
  const headerRows = Math.min(MOST_ROWS, rowOf(lastHeader ? lastHeader.offset + lastHeader.length : 0));
  const lastRow = rowOf(bytes.length - 1);
  const wanted = headerRows + PAYLOAD_ROWS + extraRows;
  const leading = Array.from(
    { length: lastRow - wanted < SHORTEST_FOLD ? lastRow : wanted },
    (_, row) => row,
  );
  const changed = [...new Set([...changedBytes].map(rowOf))].slice(0, MOST_ROWS);
  return [...new Set([...leading, ...changed, lastRow])].sort((a, b) => a - b);
}

function byteClass({ parts, changedBytes }: Anatomy, offset: number, chosen: ByteRange | undefined): string {
  const part = parts.find(({ layer }) => contains(layer, offset));
  return [
    part?.role,
    part?.change === 'added' && 'added',
    changedBytes.has(offset) && 'changed',
    chosen && contains(chosen, offset) && 'chosen',
  ]
    .filter(Boolean)
    .join(' ');
}

function HexRow({ anatomy, chosen, onPick, row }: HexDumpProps & { readonly row: number }): VNode {
  const start = row * ROW;
  const bytes = [...anatomy.bytes.subarray(start, start + ROW)];
  return (
    <div class="hex-row">
      {/* In decimal, as the notes and the headers' own fields count bytes. */}
      <span class="hex-offset">{String(start).padStart(4)}</span>
      <span class="hex-bytes">
        {bytes.map((byte, column) => (
          // The pointer's shortcut to a field. The keyboard reaches the same fields in the list of layers.
          <span
            key={column}
            class={byteClass(anatomy, start + column, chosen)}
            onPointerUp={() => onPick(start + column)}
          >
            {hexDigits(byte, 2)}
          </span>
        ))}
      </span>
      <span class="hex-text" aria-hidden="true">
        {bytes.map(printable).join('')}
      </span>
    </div>
  );
}

export function HexDump(props: HexDumpProps): VNode {
  const [extraRows, setExtraRows] = useState(0);
  const rows = visibleRows(props.anatomy, extraRows);
  return (
    <div class="hex">
      {rows.flatMap((row, index) => {
        const foldedRows = row - (rows[index - 1] ?? -1) - 1;
        return [
          foldedRows > 0 && (
            <button
              key={`fold ${row}`}
              type="button"
              class="quiet hex-fold"
              onClick={() => setExtraRows(extraRows + MOST_ROWS)}
            >
              ⋯ {formatBytes(foldedRows * ROW)} more
            </button>
          ),
          <HexRow key={row} row={row} {...props} />,
        ];
      })}
    </div>
  );
}
