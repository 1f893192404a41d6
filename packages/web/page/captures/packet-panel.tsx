import type { ComponentChildren, VNode } from 'preact';
import { useMemo } from 'preact/hooks';
import { apiPath } from '../api/client.ts';
import type { CapturedPacket } from '../api/types.ts';
import { type Loaded, usePolled } from '../api/use-loaded.ts';
import { anatomyOf, type Snapshot } from '../journey/anatomy.ts';
import { PacketBytes } from '../journey/packet-bytes.tsx';
import { Panel } from '../ui/parts.tsx';
import { toneOfVerdict, VerdictChip } from './verdicts.tsx';

export function useCapturedPacket(id: string, index: number | undefined): Loaded<CapturedPacket> {
  return usePolled(index === undefined ? undefined : apiPath('captures', id, 'packets', String(index)));
}

interface PacketProps {
  readonly title: string;
  readonly packet: CapturedPacket;
  /** The same packet elsewhere. What differs from it is marked. */
  readonly before?: CapturedPacket | undefined;
  readonly tools?: ComponentChildren;
}

function Dissection({
  snapshot,
  packet,
  before,
}: Pick<PacketProps, 'packet' | 'before'> & { readonly snapshot: Snapshot }): VNode {
  const anatomy = useMemo(() => anatomyOf(snapshot, before, packet.planes), [snapshot, before, packet]);
  const remarks = snapshot.checksums?.filter(
    (finding) => finding.verdict !== 'good' && !anatomy.unsound.includes(finding),
  );
  return (
    <>
      {remarks?.map(({ layer, verdict, reason }, index) => (
        <p key={index} class={`notice ${toneOfVerdict(verdict)}`}>
          <code>{layer}</code>, {verdict}: {reason}.
        </p>
      ))}
      <PacketBytes anatomy={anatomy} />
    </>
  );
}

/** A packet of a capture, and whatever it completes. Give it a `key` that changes with the packet. */
export function PacketPanel({ title, packet, tools, before }: PacketProps): VNode {
  return (
    <Panel title={title} hint={<VerdictChip verdict={packet.verdict} />} tools={tools}>
      {packet.completes.map((whole, index) => (
        <section key={index} aria-label="Reassembled">
          <h3 class="eyebrow part-heading">Reassembled, with this packet</h3>
          <Dissection snapshot={whole} packet={packet} />
        </section>
      ))}
      {packet.completes.length > 0 && <h3 class="eyebrow part-heading divided">The packet itself</h3>}
      <Dissection snapshot={packet} before={before} packet={packet} />
    </Panel>
  );
}
