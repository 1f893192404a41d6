import type { ComponentChildren, VNode } from 'preact';
import { apiPath } from '../api/client.ts';
import type { WarningList } from '../api/types.ts';
import { usePolled } from '../api/use-loaded.ts';
import { Panel } from '../ui/parts.tsx';
import { RefusalScope, Unplaced, useHasRefusals } from '../ui/refusals.tsx';
import type { Settings } from './use-settings.ts';

const WARNINGS_INTERVAL_MS = 3000;

interface SettingsPanelProps {
  readonly title: string;
  /** Where the settings are in the topology, by which their warnings are found. */
  readonly owner: readonly ['sites', name: string] | readonly ['links', index: number];
  readonly settings: Pick<Settings<unknown>, 'action' | 'hasChanged'>;
  readonly children: ComponentChildren;
}

function Progress({ action, hasChanged }: SettingsPanelProps['settings']): VNode {
  if (useHasRefusals()) return <output class="bad toned">A change is not applied</output>;
  const text = hasChanged ? 'In force' : 'Changes apply at once';
  return <output class="hint">{action.isBusy ? 'Applying…' : text}</output>;
}

/** The frame of a site's or a link's editor. */
export function SettingsPanel({ title, owner: [kind, id], settings, children }: SettingsPanelProps): VNode {
  const all = usePolled<WarningList>(apiPath('warnings'), WARNINGS_INTERVAL_MS).value?.warnings ?? [];
  const warnings = all
    .filter(({ path }) => path[0] === kind && path[1] === id)
    .map(({ path, message }) => ({
      field: path
        .slice(2)
        .join('.')
        .replace(/\.\d+(\..*)?$/, ''),
      message,
    }));
  return (
    <RefusalScope of={settings.action} warnings={warnings} site={kind === 'sites' ? id : undefined}>
      <Panel title={title} tools={<Progress {...settings} />}>
        <Unplaced />
        <div class="editor">{children}</div>
      </Panel>
    </RefusalScope>
  );
}
