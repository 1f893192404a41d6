import type { VNode } from 'preact';
import { apiPath } from '../api/client.ts';
import { localSite, type SitePair, type Testbed } from '../api/testbed.ts';
import type { LinkView, PathReport, Plane } from '../api/types.ts';
import { usePolled } from '../api/use-loaded.ts';
import { linkTo } from '../shell/route.ts';
import { counted, formatBitRate, formatCount } from '../ui/format.ts';
import { Panel, PlaneChip, Route } from '../ui/parts.tsx';
import { Pending } from '../ui/states.tsx';
import { LinkBoxes } from './link-boxes.tsx';
import { LinkFaults } from './link-faults.tsx';
import { isBusy, type Paths, planeInUse } from './paths.ts';
import { SettingsPanel } from './settings-panel.tsx';
import { useSettings } from './use-settings.ts';

const INTERVAL_MS = 3000;
const CAPTURE_SECONDS = 10;

interface LinkEditorProps {
  readonly testbed: Testbed;
  readonly paths: Paths;
  readonly pair: SitePair;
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
        {counted(path.delivered, 'packet')} delivered · {formatCount(path.dropped)} dropped
        {isBusy(path) && ` · ${formatBitRate(path.bitsPerSecond)}`}
      </p>
    </div>
  );
}

function LoadedEditor({
  testbed,
  paths,
  pair: { from, to },
  link,
}: LinkEditorProps & { readonly link: LinkView }): VNode {
  const path = apiPath('links', from, to);
  const settings = useSettings(path, link);
  const written = testbed.writtenLink(from, to);
  return (
    <SettingsPanel
      title="Link"
      owner={['links', written ? testbed.writtenLinks.indexOf(written) : -1]}
      settings={settings}
    >
      <section>
        <Direction path={paths.between(from, to)} planes={testbed.planes} />
        <Direction path={paths.between(to, from)} planes={testbed.planes} />
        <p class="row">
          <a class="button" href={linkTo('journey', { from, to })}>
            Trace a packet
          </a>
          <a
            class="button"
            href={`${path}/capture?seconds=${CAPTURE_SECONDS}`}
            download={`${from}-${to}.pcap`}
          >
            Capture {CAPTURE_SECONDS} s
          </a>
        </p>
      </section>
      <LinkFaults settings={settings} ends={[from, to].flatMap((name) => localSite(testbed, name) ?? [])} />
      <LinkBoxes settings={settings} />
    </SettingsPanel>
  );
}

export function LinkEditor(props: LinkEditorProps): VNode {
  const { value: link, error } = usePolled<LinkView>(
    apiPath('links', props.pair.from, props.pair.to),
    INTERVAL_MS,
  );
  if (link) return <LoadedEditor {...props} link={link} />;
  return (
    <Panel title="Link">
      <Pending what="link" error={error} />
    </Panel>
  );
}
