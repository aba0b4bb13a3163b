// The look of the article. The text that pandoc makes of the chapters follows this file.
#let head = sys.inputs
#let blue = rgb("#0a4a7a")

#set document(title: head.title, author: head.author, description: head.abstract)
#set page(paper: "a4", margin: (x: 2.4cm, y: 2.6cm), numbering: "1")
#set text(font: ("New Computer Modern", "New Computer Modern Math"), size: 10.5pt, lang: "en", region: "GB")
#set par(justify: true, leading: 0.58em, spacing: 0.95em)
#show raw: set text(size: 1.05em)
#show link: set text(fill: blue)

// The font lacks most raised and lowered signs, as in 10⁻⁴ and β₂.
#let levelled(signs, text) = text.clusters().map(sign => "0123456789−p".clusters().at(signs.clusters().position(s => s == sign))).join()
#show regex("[⁰¹²³⁴-⁹⁻ᵖ]+"): it => super(typographic: false, size: 0.7em, levelled("⁰¹²³⁴⁵⁶⁷⁸⁹⁻ᵖ", it.text))
#show regex("[₀-₉]+"): it => sub(typographic: false, size: 0.7em, levelled("₀₁₂₃₄₅₆₇₈₉", it.text))

#set heading(numbering: "1.1")
#show heading: set block(above: 1.6em, below: 0.9em)
#show heading.where(level: 1): set text(size: 13pt)
#show heading.where(level: 2): set text(size: 11pt)
#show heading.where(level: 1): it => place.flush() + it
#show heading.where(body: [Bibliography]): set heading(numbering: none)

// What is wider than the page shrinks to fit it.
#let fitted(body) = layout(space => {
  let excess = measure(body).width / space.width
  if excess > 1 { scale(100% / excess, reflow: true, box(width: measure(body).width, body)) } else { body }
})
#show math.equation.where(block: true): it => block(width: 100%, align(center, fitted(it)))

#set figure(numbering: none, gap: 0.7em)
#show figure.caption: it => block(width: 100%, align(left, text(size: 9.5pt, par(justify: true, it.body))))
#show figure.where(kind: image): set figure(placement: auto)
// One scale for all, so that their type has one size. The widest are 8.2 inches.
#show image: it => context scale(16.2cm / 8.2in * 100%, reflow: true, box(width: measure(it).width, it))

#show figure.where(kind: table): set figure.caption(position: top)
#show figure.where(kind: table): it => {
  show figure.caption: it => text(size: 9.5pt, it.body)
  block(width: 100%, breakable: false, above: 1.4em, below: 1.4em, it)
}
#set table(inset: (x: 4.5pt, y: 3.5pt), stroke: (_, y) => if y == 0 { (bottom: 0.4pt) })
#set table.hline(stroke: 0.4pt)

#show table.cell: it => align(left, it)
#show table: it => {
  set text(size: 8.5pt)
  set par(justify: false)
  let ruled = block(stroke: (y: 0.8pt), above: 0pt, below: 0pt, it)
  // Up to a quarter too wide, it reads better in smaller type than with two lines to a row.
  layout(space => if measure(ruled).width < 1.25 * space.width { fitted(ruled) } else { ruled })
}

#show terms.item: it => block({
  show block: it => it.body
  [#strong(it.term). #it.description]
})
#let theorem(name, body) = block(above: 1.3em, below: 1.3em, width: 100%, breakable: false)[#strong(name). #body]
#let remark(name, body) = pad(x: 1.5em)[#emph(name). #body]
#let verdict(name, body) = block(above: 1.4em, width: 100%, {
  set text(size: 9.5pt)
  set par(spacing: 0.75em)
  block(sticky: true, below: 0.7em, text(size: 10.5pt, strong(name)))
  body
})
#let lead(name, body) = block(sticky: true, above: 1em, body)
#let reference(name, body) = block(above: 0.7em, {
  set text(size: 9.5pt)
  set par(hanging-indent: 1.5em)
  body
  parbreak()
})

#align(center, {
  v(1.2cm)
  text(size: 19pt, head.title)
  parbreak()
  text(size: 12pt, head.author + linebreak() + head.year)
  if head.address != "" { par(link(head.address)) }
  if head.note != "" { par(emph(head.note)) }
})
#pad(x: 1.2cm, y: 0.6em, text(size: 9.5pt, align(center, strong[Abstract]) + par(head.abstract)))
#pad(x: 1.2cm, bottom: 1em, text(size: 9.5pt, outline(title: none, depth: 1)))
