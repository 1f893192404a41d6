import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { apiPath } from '../api/client.ts';
import type { CapturedPacket, CaptureReport, Plane, ReplayReport } from '../api/types.ts';
import { type Polled, usePolled } from '../api/use-polled.ts';
import { linkTo, type ViewProps } from '../shell/route.ts';
import { Panel } from '../ui/parts.tsx';
import { useRevealed } from '../ui/revealed.ts';
import { Pending } from '../ui/states.tsx';
import { Diagnosis } from './diagnosis.tsx';
import { PacketList } from './packet-list.tsx';
import { PacketPanel } from './packet-panel.tsx';
import { ReplayTable } from './replay-table.tsx';
import { SendForm } from './send-form.tsx';

export function useCapturedPacket(id: string | undefined, index: number | undefined): Polled<CapturedPacket> {
  return usePolled(id && index !== undefined ? apiPath('captures', id, 'packets', String(index)) : undefined);
}

export function BackToCaptures(): VNode {
  return (
    <p>
      <a href={linkTo('captures')}>← All captures</a>
    </p>
  );
}

function Replayed({ id, planes }: { readonly id: string; readonly planes: readonly Plane[] }): VNode | null {
  const { value: replay } = usePolled<ReplayReport>(apiPath('replays', id));
  if (replay === undefined) return null;
  return (
    <Panel title="Replay">
      <ReplayTable replays={[replay]} planes={planes} />
    </Panel>
  );
}

function Capture({ capture, testbed, query }: ViewProps & { readonly capture: CaptureReport }): VNode {
  const { id, causes, packets, outcomes } = capture;
  const [firstListed, setFirstListed] = useState<number>();
  const isBrowsing = [...query.keys()].length > 1;
  const opening = (isBrowsing ? undefined : causes[0]?.rows[0]?.first) ?? firstListed;
  const index = query.has('packet') ? Number(query.get('packet')) : opening;
  const { value: packet, error } = useCapturedPacket(id, index);
  const detail = useRevealed<HTMLDivElement>(query.has('packet') && packet !== undefined && index);
  const list = useRevealed<HTMLDivElement>(
    !query.has('packet') && firstListed !== undefined && (query.get('cause') ?? false),
  );
  const ofItsFlow = packet?.flow && (
    <a href={linkTo('captures', { id, flow: packet.flow, packet: index })}>List its flow</a>
  );
  return (
    <>
      {outcomes && <Replayed id={id} planes={testbed.planes} />}
      <Diagnosis capture={capture} />
      {packets > 0 && (
        <div ref={list}>
          <PacketList
            capture={capture}
            planes={testbed.planes}
            query={query}
            chosen={index}
            onFirst={setFirstListed}
          />
        </div>
      )}
      {index !== undefined && (
        <div ref={detail} class="chosen-packet">
          {packet ? (
            <PacketPanel key={index} title={`Packet ${index}`} packet={packet} tools={ofItsFlow} />
          ) : (
            <Pending what="the packet" error={error} />
          )}
        </div>
      )}
      {packets > 0 && testbed.localSites.length > 0 && (
        <SendForm testbed={testbed} captureId={id} packet={packet} />
      )}
    </>
  );
}

export function CapturePage({ id, ...view }: ViewProps & { readonly id: string }): VNode {
  const { value: capture, error } = usePolled<CaptureReport>(apiPath('captures', id));
  return (
    <>
      <BackToCaptures />
      {capture ? <Capture capture={capture} {...view} /> : <Pending what="the capture" error={error} />}
    </>
  );
}
