const MAX_QUOTED_LENGTH = 40;

/** Users' text for a message: quoted, escaped, and cut short. */
export function quote(text: string): string {
  const cut = text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}…` : text;
  return JSON.stringify(cut.toWellFormed());
}
