import type { VNode } from 'preact';
import type { JourneyHop } from '../api/types.ts';
import { PARTIES } from '../ui/colors.ts';
import { counted, formatBytes, formatCount, hexWord, sum } from '../ui/format.ts';
import { Bar } from '../ui/parts.tsx';

type Checksum = JourneyHop['checksum'];

const STATE_IN_WORDS: Readonly<Record<NonNullable<Checksum['state']>, (checksum: Checksum) => string>> = {
  final: () => 'Nothing is left to compute at this end.',
  partial: ({ start = 0, offset = 0 }) =>
    `The checksum at byte ${start + offset} is unfinished. Someone must still add up everything from byte ${start} on.`,
  deferred: ({ start = 0, offset = 0 }) =>
    `The checksum at byte ${start + offset} is left for the first receiver on the way to fill in.`,
  none: () => 'Nothing is known about the checksums. Whoever needs one must sum the bytes.',
  complete: ({ sum: total = 0 }) =>
    `The sum of all these bytes is known: ${hexWord(total)}. Checksums follow from it without reading the payload.`,
  unnecessary: ({ verified = 0 }) =>
    `${counted(verified, 'checksum')} proved right, so it is unnecessary to sum these bytes again.`,
};

export function ChecksumState({
  hop: { checksum, stateInWords },
}: {
  readonly hop: JourneyHop;
}): VNode | null {
  if (checksum.state === undefined) return null;
  return (
    <section aria-label="Checksum state">
      <h3 class="eyebrow">Checksum state</h3>
      <p>
        <span class="chip">{stateInWords}</span> {STATE_IN_WORDS[checksum.state](checksum)}
        {checksum.segmentSize !== undefined &&
          ` It is still to be cut into segments of ${formatBytes(checksum.segmentSize)}.`}{' '}
        <span class="hint">
          The API calls this <code>{checksum.state}</code>.
        </span>
      </p>
    </section>
  );
}

interface BytesSummedProps {
  readonly hop: JourneyHop;
  readonly totals: JourneyHop['bytesSummed'];
}

export function BytesSummed({ hop, totals }: BytesSummedProps): VNode {
  const full = Math.max(...Object.values(totals));
  return (
    <table class="summed" aria-label="Bytes summed">
      <thead>
        <tr>
          <th class="eyebrow" colSpan={2}>
            Bytes summed
          </th>
          <th class="hint">here</th>
          <th class="hint">in all</th>
        </tr>
      </thead>
      <tbody>
        {PARTIES.map(({ party, label, color }) => (
          <tr key={party}>
            <th scope="row">{label}</th>
            <td>
              <Bar parts={[{ value: totals[party], color }]} full={full} />
            </td>
            <td>
              {hop.bytesSummed[party] > 0 ? <strong>{formatCount(hop.bytesSummed[party])}</strong> : '–'}
            </td>
            <td>{formatCount(totals[party])}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

/** Such as "host summed 52 B", or nothing. */
export function summedInShort({ bytesSummed }: JourneyHop): string {
  const byHost = bytesSummed.senderHost + bytesSummed.receiverHost;
  const total = sum(Object.values(bytesSummed));
  if (total === 0) return '';
  if (bytesSummed.box === total) return `box summed ${formatCount(total)} B`;
  if (byHost > 0 && byHost < total) return `host and NIC summed ${formatCount(total)} B`;
  return `${byHost > 0 ? 'host' : 'NIC'} summed ${formatCount(total)} B`;
}
