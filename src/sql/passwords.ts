import { PASSWORDS_IN_TEXT } from '../text/secrets.js';
import { type SqlText, shapeOf, tokensOf } from './tokens.js';

const BEFORE_PASSWORD = /(PASSWORD|PASSWORD [(=]|IDENTIFIED (BY|(WITH|VIA) \S+ (BY|AS|USING))|PASSWORD FOR .* =)$/;

function stars(text: string): string {
  return text.replace(/[^\r\n]/g, '*');
}

/** The SQL with stars in place of the passwords that it holds. Its length stays, so that positions hold. */
export function hidePasswords(sql: SqlText): string {
  if (!/password|identified|:\/\//i.test(sql.text)) return sql.text;
  const tokens = tokensOf(sql);
  let shown = '';
  tokens.forEach((token, i) => {
    if (token.kind !== 'string') return;
    const inner = token.text.slice(1, -1);
    const isPassword = BEFORE_PASSWORD.test(shapeOf(tokens.slice(Math.max(0, i - 6), i)));
    const hidden = isPassword ? stars(inner) : inner.replace(PASSWORDS_IN_TEXT, stars);
    shown += sql.text.slice(shown.length, token.start + 1) + hidden;
  });
  return shown + sql.text.slice(shown.length);
}
