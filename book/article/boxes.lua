-- A pandoc filter: <div data-box="theorem" data-heading="Lemma 1"> becomes #theorem[Lemma 1][...], of article.typ.
function Div(div)
  local raw = function(text) return pandoc.RawInline("typst", text) end
  local heading = pandoc.Inlines(div.attributes.heading or "")
  local opening = pandoc.Plain(pandoc.Inlines(raw("#" .. div.attributes.box .. "[")) .. heading .. { raw("][") })
  local label = div.identifier == "" and "" or "<" .. div.identifier .. ">"
  return pandoc.Blocks(opening) .. div.content .. { pandoc.Plain(raw("]" .. label)) }
end
