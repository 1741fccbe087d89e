"""Edition 3 reads no local alleles, nor a PL that has dots for whole alleles."""

from arbores_ts._inputs.editions.fourth import Fourth
from arbores_ts._inputs.vcf.likelihoods import Alleles, Cell, Likelihoods, read_whole
from arbores_ts._inputs.vcf.reader import Vcf
from arbores_ts._inputs.vcf.sample_fields import SampleFields, format_keys
from arbores_ts._inputs.vcf.stored_calls import Samples

_UNREAD = ("LGT", "LPGT", "LPL", "LGL")


class ThirdLikelihoods(Likelihoods):
    @staticmethod
    def _read(texts: tuple[str, ...], alleles: Alleles, ploidy: int, bcftools: bool) -> Cell:
        return read_whole(texts[0], texts[1], alleles.same, ploidy)


class ThirdVcf(Vcf):
    _Likelihoods = ThirdLikelihoods

    def _sample_fields(self, formats: list[str], columns: list[Samples]) -> SampleFields:
        """The local fields keep their places, and lose their names."""
        nameless = {
            text: ":".join("" if key in _UNREAD else key for key in format_keys(text))
            for text in set(formats)
        }
        return super()._sample_fields([nameless[text] for text in formats], columns)


class Third(Fourth):
    vcf = ThirdVcf
