#pragma once

#include <algorithm>
#include <charconv>
#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>

#include "kmpc/io/detail/text/numbers.hpp"

// The names by which GML and XML write characters.
namespace kmpc::io::detail {

/// The character that HTML 4 calls so, outside ASCII, or 0.
inline std::uint32_t html_entity(std::string_view name) {
  // A number is the code of the name after it, and the names that follow count on from there.
  std::string_view names =
      "160 nbsp iexcl cent pound curren yen brvbar sect uml copy ordf laquo not shy reg macr deg "
      "plusmn sup2 sup3 acute micro para middot cedil sup1 ordm raquo frac14 frac12 frac34 iquest "
      "Agrave Aacute Acirc Atilde Auml Aring AElig Ccedil Egrave Eacute Ecirc Euml Igrave Iacute "
      "Icirc Iuml ETH Ntilde Ograve Oacute Ocirc Otilde Ouml times Oslash Ugrave Uacute Ucirc "
      "Uuml Yacute THORN szlig agrave aacute acirc atilde auml aring aelig ccedil egrave eacute "
      "ecirc euml igrave iacute icirc iuml eth ntilde ograve oacute ocirc otilde ouml divide "
      "oslash ugrave uacute ucirc uuml yacute thorn yuml 338 OElig oelig 352 Scaron scaron 376 "
      "Yuml 402 fnof 710 circ 732 tilde 913 Alpha Beta Gamma Delta Epsilon Zeta Eta Theta Iota "
      "Kappa Lambda Mu Nu Xi Omicron Pi Rho 931 Sigma Tau Upsilon Phi Chi Psi Omega 945 alpha "
      "beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho sigmaf "
      "sigma tau upsilon phi chi psi omega 977 thetasym upsih 982 piv 8194 ensp emsp 8201 thinsp "
      "8204 zwnj zwj lrm rlm 8211 ndash mdash 8216 lsquo rsquo sbquo 8220 ldquo rdquo bdquo 8224 "
      "dagger Dagger bull 8230 hellip 8240 permil 8242 prime Prime 8249 lsaquo rsaquo 8254 oline "
      "8260 frasl 8364 euro 8465 image 8472 weierp 8476 real 8482 trade 8501 alefsym 8592 larr "
      "uarr rarr darr harr 8629 crarr 8656 lArr uArr rArr dArr hArr 8704 forall 8706 part exist "
      "8709 empty 8711 nabla isin notin 8715 ni 8719 prod 8721 sum minus 8727 lowast 8730 radic "
      "8733 prop infin 8736 ang 8743 and or cap cup int 8756 there4 8764 sim 8773 cong 8776 asymp "
      "8800 ne equiv 8804 le ge 8834 sub sup nsub 8838 sube supe 8853 oplus 8855 otimes 8869 perp "
      "8901 sdot 8968 lceil rceil lfloor rfloor 9001 lang rang 9674 loz 9824 spades 9827 clubs "
      "9829 hearts diams ";
  for (std::uint32_t code = 0; !names.empty(); names.remove_prefix(names.find(' ') + 1)) {
    const std::string_view next = names.substr(0, names.find(' '));
    if (is_digit(next[0])) {
      code = parse_whole_text<std::uint32_t>(next).value_or(0);
    } else if (next == name) {
      return code;
    } else {
      ++code;
    }
  }
  return 0;
}

/// The character that "amp", "eacute", "#233" or "#xE9" stands for, or 0.
inline std::uint32_t entity_code(std::string_view name) {
  if (!name.starts_with('#')) {
    return name == "amp"    ? '&'
           : name == "quot" ? '"'
           : name == "lt"   ? '<'
           : name == "gt"   ? '>'
           : name == "apos" ? '\''
                            : html_entity(name);
  }
  const bool hex = name.starts_with("#x") || name.starts_with("#X");
  const char* const begin = name.data();
  std::uint32_t code = 0;
  const auto result =
      std::from_chars(begin + (hex ? 2 : 1), begin + name.size(), code, hex ? 16 : 10);
  return result.ptr == begin + name.size() && is_character(code) ? code : 0;
}

/// The name in the "&name;" that starts a text; empty if there is none.
inline std::string_view leading_entity(std::string_view text) {
  constexpr std::size_t longest = 32;
  const std::size_t end = text.starts_with('&') ? text.substr(0, longest).find(';') : none;
  return end == none ? std::string_view() : text.substr(1, end - 1);
}

template <class = void>
std::string expand_entities(std::string_view text) {
  std::string expanded;
  while (!text.empty()) {
    const std::string_view name = leading_entity(text);
    if (const std::uint32_t code = name.empty() ? 0 : entity_code(name)) {
      append_utf8(expanded, code);
      text.remove_prefix(name.size() + 2);
    } else {
      expanded += text[0];
      text.remove_prefix(1);
    }
  }
  return expanded;
}

/// XML with the entities written out that its parser does not know: those of HTML, and those that
/// the file declares as plain text. Lines keep their numbers, and no other file is opened.
template <class = void>
class XmlEntities {
 public:
  explicit XmlEntities(const Source& source) : source_(source) {
    const std::string_view text = source.text();
    constexpr std::string_view keyword = "<!ENTITY";
    for (std::size_t at = text.find(keyword); at != none; at = text.find(keyword, at + 1)) {
      const std::string_view rest = trim(text.substr(at + keyword.size(), longest_value));
      const std::string_view name = rest.substr(0, rest.find_first_of(" \t\n"));
      const std::string_view value = trim(rest.substr(name.size()));
      const std::size_t close =
          value.starts_with('"') || value.starts_with('\'') ? value.find(value[0], 1) : none;
      std::string written = close == none ? "" : expand(value.substr(1, close - 1), longest_value);
      if (close == none || written.find_first_of("<\n") != none) {
        source.fail_at(at, "the entity ", quote(name), " is not a short plain text; write it out");
      }
      for (std::size_t mark = 0; (mark = written.find_first_of("\"'", mark)) != none;) {
        written.replace(mark, 1, written[mark] == '"' ? "&quot;" : "&apos;");
      }
      declared_.emplace(name, written);
    }
  }

  [[nodiscard]] std::string expand() const {
    constexpr std::size_t most_growth = 10;
    return expand(source_.text(), most_growth * (source_.text().size() + longest_value));
  }

 private:
  static constexpr std::size_t longest_value = 1000;

  [[nodiscard]] std::string expand(std::string_view text, std::size_t most) const {
    std::string expanded;
    while (!text.empty()) {
      const std::string_view name = leading_entity(text);
      std::size_t used = name.size() + 2;
      if (const auto found = declared_.find(name); !name.empty() && found != declared_.end()) {
        expanded += found->second;
      } else if (const std::uint32_t code =
                     name.size() < 2 || name == "amp" ? 0 : html_entity(name)) {
        append_utf8(expanded, code);
      } else {
        used =
            std::min(text.starts_with("<![CDATA[") ? text.find("]]>") : text.find_first_of("&<", 1),
                     text.size());
        expanded += text.substr(0, used);
      }
      text.remove_prefix(used);
      if (expanded.size() > most) {
        source_.fail("its entities expand to too much text");
      }
    }
    return expanded;
  }

  const Source& source_;
  std::map<std::string, std::string, std::less<>> declared_;
};

}  // namespace kmpc::io::detail
