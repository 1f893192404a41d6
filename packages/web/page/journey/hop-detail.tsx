import type { VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Journey, JourneyHop } from '../api/types.ts';
import { anatomyOf, isBad } from './anatomy.ts';
import { WorkedSum } from './arithmetic.tsx';
import { BytesSummed, ChecksumState } from './checksum-facts.tsx';
import { PacketBytes, type PointingProps } from './packet-bytes.tsx';

interface HopDetailProps extends PointingProps {
  readonly journey: Journey;
  readonly hop: JourneyHop;
  readonly planeNames: readonly string[];
}

function Story({ journey, hop }: Pick<HopDetailProps, 'journey' | 'hop'>): VNode {
  return (
    <section aria-label="What happened">
      <h3 class="eyebrow">What happened</h3>
      {hop.reason && (
        <p class="notice bad">
          <strong>Dropped here: {hop.reason}.</strong> {hop.reason === journey.reason && journey.explanation}
        </p>
      )}
      {hop.notes.length > 0 && <p>{hop.notes.join(' ')}</p>}
      {hop.checksums?.filter(isBad).map(({ layer, offset }) => (
        <p key={offset} class="bad toned">
          The <code>{layer}</code> checksum, at byte {offset}, is bad.
        </p>
      ))}
      {hop.notes.length === 0 && hop.count > 0 && <p class="muted">Nothing of note.</p>}
      {hop.count === 0 && <p class="muted">Below is the packet as it reached this step.</p>}
      {hop.count > 1 && <p class="muted">The packet is in {hop.count} pieces. Below is the longest.</p>}
    </section>
  );
}

export function HopDetail({ journey, hop, planeNames, ...pointing }: HopDetailProps): VNode {
  const anatomy = useMemo(() => {
    const previous = journey.hops.slice(0, journey.hops.indexOf(hop)).findLast(({ count }) => count > 0);
    return anatomyOf(hop.count === 0 && previous ? previous : hop, previous, planeNames);
  }, [journey, hop, planeNames]);

  return (
    <>
      <div class="hop-facts">
        <Story journey={journey} hop={hop} />
        <ChecksumState hop={hop} />
        <BytesSummed hop={hop} totals={journey.bytesSummed} />
      </div>
      {hop.arithmetic && <WorkedSum arithmetic={hop.arithmetic} />}
      <PacketBytes anatomy={anatomy} {...pointing} />
    </>
  );
}
