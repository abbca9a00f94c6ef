import { unescape as decode } from 'node:querystring'
import type { Answer } from '../calls/json-rpc'

export type Redact = (answer: Answer) => Answer

/** Strikes out the upstream URLs and their keys, which some nodes repeat in their replies. */
export function createRedactor(urls: string[]): Redact {
  const pieces = urls.flatMap(piecesOf).flatMap((piece) => [piece, decode(piece)])
  // Results must not change, and a short piece or an account's address can turn up in one.
  const inResults = anyOf(
    pieces.filter((piece) => piece.length >= 16 && !/^0x[\da-f]{40}$/i.test(piece)),
  )
  // The token in this pattern is the relay's own, sent to a direct URL.
  const inErrors = anyOf(pieces, ['eyJ[\\w-]{8,999}\\.[\\w-]+\\.[\\w-]+'])

  return (answer) => {
    const pattern = answer.kind === 'error' ? inErrors : inResults
    if (!answer.json.includes('\\') && answer.json.search(pattern) < 0) return answer
    // String by string and unescaped, so that `\/` hides nothing and the JSON stays valid.
    const json = answer.json.replace(/"[^"\\]*(?:\\.[^"\\]*)*"/g, (literal) => {
      const text: string = JSON.parse(literal)
      const clean = text.replace(pattern, '[redacted]')
      return clean === text ? literal : JSON.stringify(clean)
    })
    return { kind: answer.kind, json }
  }
}

function piecesOf(text: string): string[] {
  const { href, host, hostname, pathname, search, username, password } = new URL(text)
  const parts = [...pathname.split('/'), ...search.split(/[?&=]/), username, host, hostname]
  return [
    href,
    // A short number is a chain id.
    ...parts.filter((part) => part.length >= 8 && !/^\d{1,15}$/.test(part)),
    ...(password.length >= 4 ? [password] : []),
    ...(username || password ? [basicCredentials({ username, password })] : []),
  ]
}

export function basicCredentials({
  username,
  password,
}: Pick<URL, 'username' | 'password'>): string {
  return Buffer.from(`${decode(username)}:${decode(password)}`).toString('base64')
}

function anyOf(pieces: string[], patterns: string[] = []): RegExp {
  const literals = [...new Set(pieces)]
    .sort((a, b) => b.length - a.length)
    .map((piece) => piece.replace(/[^\w]/g, '\\$&'))
  return new RegExp([...literals, ...patterns].join('|') || '(?!)', 'gi')
}
