import { type SqlText, shapeOf, tokensOf } from './tokens.js';

const BEFORE_PASSWORD = /(PASSWORD|PASSWORD [(=]|IDENTIFIED (BY|(WITH|VIA) \S+ (BY|AS|USING))|PASSWORD FOR .* =)$/;

/** The SQL with stars in place of the passwords that it sets. Its length stays, so that positions hold. */
export function hidePasswords(sql: SqlText): string {
  if (!/password|identified/i.test(sql.text)) return sql.text;
  const tokens = tokensOf(sql);
  let shown = '';
  tokens.forEach((token, i) => {
    if (token.kind !== 'string' || !BEFORE_PASSWORD.test(shapeOf(tokens.slice(Math.max(0, i - 6), i)))) return;
    shown += sql.text.slice(shown.length, token.start + 1) + token.text.slice(1, -1).replace(/[^\r\n]/g, '*');
  });
  return shown + sql.text.slice(shown.length);
}
