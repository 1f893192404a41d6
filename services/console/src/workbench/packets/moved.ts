import type { Layer } from '@underpass/inspect';

export function moved<Part extends { readonly offset: number }>(part: Part, by: number): Part {
  return { ...part, offset: part.offset + by };
}

/** For bytes that are shown with more, or less, in front of them than was dissected. */
export function movedLayers(layers: readonly Layer[], by: number): Layer[] {
  return layers.map((layer) =>
    moved({ ...layer, fields: layer.fields.map((field) => moved(field, by)) }, by),
  );
}
