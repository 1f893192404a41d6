import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { api, apiPath } from '../api/client.ts';
import type { CaptureReport, Plane, ReplayReport } from '../api/types.ts';
import { SUBJECT_INTERVAL_MS, useLoaded, usePolled } from '../api/use-loaded.ts';
import { amendedLink, type ViewProps } from '../shell/route.ts';
import { Panel } from '../ui/parts.tsx';
import { useRevealed } from '../ui/revealed.ts';
import { routeIn } from '../ui/route-fields.tsx';
import { Pending } from '../ui/states.tsx';
import { CheckSummary } from './check-summary.tsx';
import { DiagnosisPanel } from './diagnosis-panel.tsx';
import { FILTERS, PacketList } from './packet-list.tsx';
import { PacketPanel, useCapturedPacket } from './packet-panel.tsx';
import { ReplayTable } from './replay-table.tsx';
import { SendForm } from './send-form.tsx';
import { BackToCaptures } from './stored.tsx';

/** A replay is judged by what arrived, and not by what was put in. */
function ReplayResult({
  replay,
  planes,
}: {
  readonly replay: ReplayReport;
  readonly planes: readonly Plane[];
}): VNode {
  const { id, delivered } = replay;
  const { value: arrived, error } = useLoaded(delivered > 0 ? id : undefined, () =>
    api.post<CaptureReport>(apiPath('replays', id, 'check')),
  );
  return (
    <>
      <Panel title="Replay">
        <ReplayTable
          replays={[{ ...replay, arrivedVerdicts: delivered > 0 ? arrived?.verdicts : {} }]}
          planes={planes}
        />
      </Panel>
      {delivered === 0 && <p class="notice bad">No packet arrived.</p>}
      {delivered > 0 && !arrived && <Pending what="verdict on what arrived" error={error} />}
      {arrived && <CheckSummary title="Checksums of what arrived" capture={arrived} />}
    </>
  );
}

function Capture({ capture, testbed, query }: ViewProps & { readonly capture: CaptureReport }): VNode {
  const { id, causes, packets, outcomes } = capture;
  const replay = usePolled<ReplayReport>(outcomes && apiPath('replays', id));
  const [firstListed, setFirstListed] = useState<number>();
  const isBrowsing = [...FILTERS, 'offset'].some((key) => query.has(key));
  const named = query.has('packet')
    ? Number(query.get('packet'))
    : isBrowsing
      ? undefined
      : causes[0]?.rows[0]?.first;
  const index = named ?? firstListed;
  const { value: packet, error } = useCapturedPacket(id, index);
  const detail = useRevealed<HTMLDivElement>(query.has('packet') && packet !== undefined && index);
  const list = useRevealed<HTMLDivElement>(
    !query.has('packet') && firstListed !== undefined && (query.get('cause') ?? false),
  );
  const unfiltered = Object.fromEntries([...FILTERS, 'offset'].map((key) => [key, undefined]));
  const ofItsFlow = packet?.flow && (
    <a href={amendedLink({ ...unfiltered, flow: packet.flow, packet: index })}>List its flow</a>
  );
  const canSend = packets > 0 && testbed.localSites.length > 0 && (!outcomes || replay.value);
  return (
    <>
      {!outcomes && <DiagnosisPanel ids={[id]} />}
      {!outcomes && <CheckSummary title="Checksums" capture={capture} />}
      {outcomes && !replay.value && <Pending what="replay" error={replay.error} />}
      {replay.value && <ReplayResult replay={replay.value} planes={testbed.planes} />}
      {packets > 0 && (
        <div ref={list}>
          <PacketList
            capture={capture}
            planes={testbed.planes}
            query={query}
            chosen={index}
            named={named}
            onFirst={setFirstListed}
          />
        </div>
      )}
      {index !== undefined && (
        <div ref={detail} class="chosen-packet">
          {packet ? (
            <PacketPanel key={index} title={`Packet ${index}`} packet={packet} tools={ofItsFlow} />
          ) : (
            <Pending what="packet" error={error} />
          )}
        </div>
      )}
      {canSend && (
        <SendForm
          testbed={testbed}
          route={routeIn(query, testbed, replay.value)}
          capture={capture}
          packet={packet}
        />
      )}
    </>
  );
}

export function CapturePage({ id, ...view }: ViewProps & { readonly id: string }): VNode {
  const { value: capture, error } = usePolled<CaptureReport>(apiPath('captures', id), SUBJECT_INTERVAL_MS);
  return (
    <>
      <BackToCaptures />
      {capture ? <Capture capture={capture} {...view} /> : <Pending what="capture" error={error} />}
    </>
  );
}
