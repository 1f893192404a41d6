import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { Journey, JourneyHop } from '../api/types.ts';
import { Swatch } from '../ui/parts.tsx';
import { Empty } from '../ui/states.tsx';
import { type Anatomy, anatomyOf } from './anatomy.ts';
import { BytesSummed, ChecksumState } from './checksum-facts.tsx';
import {
  type Choice,
  choiceAtByte,
  chosenRange,
  mostTellingChoice,
  type Pointer,
  pointerTo,
} from './choice.ts';
import { HexDump } from './hex-dump.tsx';
import { LayerList } from './layer-list.tsx';

interface PointingProps {
  /** What to show first. Without it, the hop shows what it did. */
  readonly pointer: Pointer | undefined;
  /** Tells what the reader chose, so that the next hop can show the same. */
  onPoint(pointer: Pointer | undefined): void;
}

interface HopDetailProps extends PointingProps {
  readonly journey: Journey;
  readonly hop: JourneyHop;
  readonly planeNames: readonly string[];
}

function Legend(): VNode {
  return (
    <p class="row hint hex-legend">
      <span>
        <Swatch color="var(--outer)" />
        outer headers
      </span>
      <span>
        <Swatch color="var(--tunnel)" />
        tunnel
      </span>
      <span>
        <Swatch color="var(--inner)" />
        the packet’s own
      </span>
      <span class="change added">added</span>
      <span class="change changed">changed</span>
    </p>
  );
}

function Bytes({ anatomy, pointer, onPoint }: PointingProps & { readonly anatomy: Anatomy }): VNode {
  const [choice, setChoice] = useState(() => pointer?.(anatomy) ?? mostTellingChoice(anatomy));
  const choose = (chosen: Choice | undefined): void => {
    setChoice(chosen);
    onPoint(pointerTo(anatomy, chosen));
  };
  if (anatomy.bytes.length === 0) return <Empty title="No bytes to show" />;
  return (
    <div class="hop-bytes">
      <LayerList anatomy={anatomy} choice={choice} onChoose={choose} />
      <section class="hex-pane" aria-label="Hex dump">
        <HexDump
          anatomy={anatomy}
          chosen={chosenRange(anatomy, choice)}
          onPick={(offset) => choose(choiceAtByte(anatomy, offset))}
        />
        <Legend />
      </section>
    </div>
  );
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
        <ChecksumState checksum={hop.checksum} />
        <BytesSummed hop={hop} totals={journey.bytesSummed} />
      </div>
      <Bytes anatomy={anatomy} {...pointing} />
    </>
  );
}
