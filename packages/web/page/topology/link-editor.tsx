import type { VNode } from 'preact';
import { apiPath } from '../api/client.ts';
import type { SitePair, Testbed } from '../api/testbed.ts';
import type { LinkView, PathReport, Plane } from '../api/types.ts';
import { usePolled } from '../api/use-polled.ts';
import { linkTo } from '../shell/route.ts';
import { formatBitRate, formatCount } from '../ui/format.ts';
import { Panel, PlaneChip, Route } from '../ui/parts.tsx';
import { Pending, Refusal } from '../ui/states.tsx';
import { LinkSettings } from './link-settings.tsx';
import { isBusy, type Paths, planeInUse } from './paths.ts';
import { usePatch } from './use-patch.ts';

const INTERVAL_MS = 3000;
const CAPTURE_SECONDS = 10;

interface LinkEditorProps {
  readonly testbed: Testbed;
  readonly paths: Paths;
  readonly pair: SitePair;
  reread(): Promise<unknown>;
}

function Direction({
  path,
  planes,
}: {
  readonly path: PathReport | undefined;
  readonly planes: readonly Plane[];
}): VNode | null {
  if (path === undefined) return null;
  const plane = planeInUse(path);
  return (
    <div>
      <p class="row">
        <Route from={path.from} to={path.to} />
        {plane ? <PlaneChip planes={planes} name={plane} /> : <span class="chip bad">{path.reason}</span>}
        {plane !== path.plane && <span class="hint">in place of {path.plane}</span>}
      </p>
      <p class="hint">
        {formatCount(path.delivered)} delivered · {formatCount(path.dropped)} dropped
        {isBusy(path) && ` · ${formatBitRate(path.bitsPerSecond)}`}
      </p>
    </div>
  );
}

export function LinkEditor({ testbed, paths, pair: { from, to }, reread }: LinkEditorProps): VNode {
  const path = apiPath('links', from, to);
  const { value: link, error: failure, refresh } = usePolled<LinkView>(path, INTERVAL_MS);
  const { progress, error, pending, apply } = usePatch<LinkView>(path, () =>
    Promise.all([refresh(), reread()]),
  );
  return (
    <Panel title="Link" tools={<output class="hint">{progress}</output>}>
      <Refusal error={error} />
      <div class="editor">
        <section>
          <Direction path={paths.between(from, to)} planes={testbed.planes} />
          <Direction path={paths.between(to, from)} planes={testbed.planes} />
        </section>
        {link ? (
          <LinkSettings
            link={{ ...link, ...pending }}
            ends={testbed.sites.filter(({ name }) => name === from || name === to)}
            apply={apply}
          />
        ) : (
          <Pending what="the link" error={failure} />
        )}
        <p class="row">
          <a class="button" href={linkTo('journey', { from, to })}>
            Trace a packet
          </a>
          <a class="button" href={`${path}/capture?seconds=${CAPTURE_SECONDS}`} download="link.pcap">
            Capture {CAPTURE_SECONDS} s
          </a>
        </p>
      </div>
    </Panel>
  );
}
