import './packet.css';
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { Swatch } from '../ui/parts.tsx';
import { Empty } from '../ui/states.tsx';
import type { Anatomy } from './anatomy.ts';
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

export interface PointingProps {
  /** What to show first. Without it, the packet shows what is wrong with it, or what changed. */
  readonly pointer?: Pointer | undefined;
  /** Tells what the reader chose, so that the next hop can show the same. */
  onPoint?(pointer: Pointer | undefined): void;
}

const ROLES = [
  ['outer', 'outer headers'],
  ['tunnel', 'tunnel'],
  ['inner', 'the packet’s own'],
] as const;

function Legend({ parts }: Pick<Anatomy, 'parts'>): VNode {
  return (
    <p class="row hint hex-legend">
      {ROLES.map(
        ([role, label]) =>
          parts.some((part) => part.role === role) && (
            <span key={role}>
              <Swatch color={`var(--${role})`} />
              {label}
            </span>
          ),
      )}
      {(['added', 'changed'] as const).map(
        (kind) =>
          parts.some(({ change }) => change === kind) && (
            <span key={kind} class={`change ${kind}`}>
              {kind}
            </span>
          ),
      )}
    </p>
  );
}

/** A packet's layers beside its bytes. */
export function PacketBytes({
  anatomy,
  pointer,
  onPoint,
}: PointingProps & { readonly anatomy: Anatomy }): VNode {
  const [choice, setChoice] = useState(() => pointer?.(anatomy) ?? mostTellingChoice(anatomy));
  const choose = (chosen: Choice | undefined): void => {
    setChoice(chosen);
    onPoint?.(pointerTo(anatomy, chosen));
  };
  if (anatomy.bytes.length === 0) return <Empty title="No bytes to show" />;
  return (
    <div class="packet-bytes">
      <div class="hop-bytes">
        <LayerList anatomy={anatomy} choice={choice} onChoose={choose} />
        <section class="hex-pane" aria-label="Hex dump">
          <HexDump
            anatomy={anatomy}
            chosen={chosenRange(anatomy, choice)}
            onPick={(offset) => choose(choiceAtByte(anatomy, offset))}
          />
          <Legend parts={anatomy.parts} />
        </section>
      </div>
    </div>
  );
}
